//go:build linux

package integration

import (
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/zeebo/xxh3"
	"golang.org/x/sys/unix"
)

// awkwardKinds adds to everyKind what the two tars record in different ways.
const awkwardKinds = `
	seq 9000 > dir/large; truncate -s 0 sparse; truncate -s 300K sparse; echo middle >> sparse; truncate -s 600K sparse
	truncate -s 100K hole
	for name in private open masked denied; do echo $name > $name; done
	setfacl -m u:77:r private; chmod 600 private; ln private private-too
	setfacl -m u:daemon:rwx,g:daemon:rw,g::- open; setfacl -m m::rwx masked; setfacl -m u:77:- denied
	mkdir shared; echo before > shared/before; setfacl -m u:daemon:rx,d:g:daemon:rwx,d:m::r shared; mkdir shared/after; chmod 3700 shared
	setfattr -n security.selinux -v 0x753a723a743a733000 private shared; setfattr -h -n security.selinux -v 0x753a723a6c00 dangling
	mkdir -p "$(printf '%090d/%050d' 1 2)"; : > "$(printf '%090d/%050d/%090d' 1 2 3)"; echo > é
	touch -d '1969-12-31 23:59:58.25 UTC' masked
`

// A tarTool is a real tar.
type tarTool struct {
	name         string
	extract      string   // the flags that make it keep all that it can
	formats      []string // each is tried with each compression
	variants     []string // other ways to write a format, which are tried plain
	compressions []string
}

var tarTools = []tarTool{
	{
		name:    "tar",
		extract: "--numeric-owner --selinux --xattrs --xattrs-include=* --delay-directory-restore",
		formats: []string{"--format=pax -S --acls --selinux --xattrs", "--format=gnu -S", "--format=oldgnu -S", "--format=ustar", "--format=v7"},
		variants: []string{
			"--format=pax --acls --selinux", "--format=pax --xattrs -S --sparse-version=0.0", "--format=pax -S --sparse-version=0.1 -b 1",
			"--format=pax -g /dev/null -V label", "--format=gnu -g /dev/null -V label",
		},
		compressions: []string{"--gzip", "--bzip2", "--xz", "--zstd", "--lzma", "--lzip", "--lzop", "--compress", "-I lz4"},
	},
	{
		name:         "bsdtar",
		extract:      "--numeric-owner --acls --xattrs",
		formats:      []string{"--format=paxr", "--format=pax", "--format=gnutar", "--format=ustar", "--format=v7tar"},
		variants:     []string{"--format=pax --options=xattrheader=LIBARCHIVE"},
		compressions: []string{"--gzip", "--bzip2", "--xz", "--zstd", "--lzma", "--lzip", "--lzop", "--compress", "--lz4"},
	},
}

// describeTree returns all that a copy keeps of each file below dir.
func describeTree(t *testing.T, dir string) map[string]string {
	tree, firstName, buffer := map[string]string{}, map[uint64]string{}, make([]byte, 64<<10)
	must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		must(t, err)
		name := strings.TrimPrefix(path, dir)
		var st unix.Stat_t
		must(t, unix.Lstat(path, &st))
		if _, met := firstName[st.Ino]; !met {
			firstName[st.Ino] = name
		}
		text := fmt.Sprintf("mode %o, owner %d:%d, device %x, time %v, same as %q", st.Mode, st.Uid, st.Gid, st.Rdev, st.Mtim, firstName[st.Ino])
		if entry.Type().IsRegular() {
			contents, err := os.ReadFile(path)
			must(t, err)
			text += fmt.Sprintf(", contents %x, sparse %v", xxh3.Hash(contents), st.Blocks*512 < st.Size/2)
		} else if target, err := os.Readlink(path); err == nil {
			text += ", target " + target
		}
		n, err := unix.Llistxattr(path, buffer)
		must(t, err)
		for _, attr := range slices.Sorted(strings.FieldsFuncSeq(string(buffer[:n]), func(r rune) bool { return r == 0 })) {
			n, err := unix.Lgetxattr(path, attr, buffer)
			must(t, err)
			text += fmt.Sprintf(", %q=%x", attr, buffer[:n])
		}
		tree[name] = text
		return nil
	}))
	return tree
}

func wantSameDescription(t *testing.T, got, want map[string]string) {
	t.Helper()
	all := maps.Clone(want)
	maps.Copy(all, got)
	for name := range all {
		if got[name] != want[name] {
			t.Errorf("%q\n got %s\nwant %s", name, got[name], want[name])
		}
	}
}

// tarFunctions defines "create FLAGS", which runs a tool, and "build SOURCE", which
// must make an image without a word. An old format cannot hold every file: the tool
// then fails, but archives the rest.
const tarFunctions = `set -f; export LC_ALL=C.UTF-8; inodefs=$1 tool=$2 format=$3
	create() { $tool -c $format -C ../source "$@" . 2>/dev/null || true; }
	build() { rm -f image; said=$("$inodefs" mkfs image --from "$1" 2>&1 >/dev/null) && test -z "$said" || { echo "$said" >&2; exit 1; }; }
`

func TestATarGivesTheTreeThatItsOwnToolExtracts(t *testing.T) {
	needRoot(t)
	needPrograms(t, "tar", "bsdtar", "setfacl", "setfattr", "bzip2", "xz", "zstd", "lzip", "lzop", "compress", "lz4")
	host := smallHost(t, "256M")
	// The tree is a level down, since bsdtar does not set the time of the folder that it extracts into.
	script(t, host, "mkdir source; cd source"+everyKind+awkwardKinds)
	for _, tool := range tarTools {
		for _, format := range slices.Concat(tool.formats, tool.variants) {
			t.Run(tool.name+" "+format, func(t *testing.T) {
				t.Parallel()
				dir, err := os.MkdirTemp(host, "")
				must(t, err)
				sh := func(commands string) { script(t, dir, tarFunctions+commands, program(t), tool.name, format) }
				extract := tool.extract
				if strings.Contains(format, "--acls") { // otherwise this flag makes GNU tar remove the ACLs that are attributes
					extract += " --acls"
				}
				// Some versions of bsdtar also extract an attribute under its escaped name.
				sh(`mkdir want; create -f plain.tar; $tool -xpf plain.tar -C want ` + extract + `
					test $tool = tar || setfattr -x user.a%3Db%25c want/tree/dir/large 2>/dev/null || true
					build plain.tar; "$inodefs" get image / got; "$inodefs" export image > plain.export`)
				want := describeTree(t, dir+"/want/tree")
				if len(want) < 20 {
					t.Fatalf("the tool extracted only %d files", len(want))
				}
				wantSameDescription(t, describeTree(t, dir+"/got/tree"), want)

				// Images that export the same bytes hold the same tree.
				compressions := []string{""}
				if slices.Contains(tool.formats, format) {
					compressions = append(compressions, tool.compressions...)
				}
				for _, compression := range compressions {
					sh(`create ` + compression + ` -f packed; build packed; "$inodefs" export image | cmp - plain.export
						create ` + compression + ` -f - | build -; "$inodefs" export image | cmp - plain.export`)
				}
			})
		}
	}
}

func TestNoTarTakesAFailedExportForWhole(t *testing.T) {
	needPrograms(t, "tar", "bsdtar")
	dir := tempDir(t)
	// A damaged directory fails before any of it is written.
	script(t, dir, `mkdir -p tree/b; echo a > tree/a; cd tree/b; seq -f damaged-name-%g 100 | xargs touch; cd ../..
		"$1" mkfs image --from tree
		grep -abo damaged-name-50 image | cut -d: -f1 | while read at; do printf X | dd of=image bs=1 seek=$at conv=notrunc 2>/dev/null; done
		if "$1" export image > cut.tar; then exit 1; fi
		for tool in tar bsdtar; do
			if $tool -tf cut.tar > list; then exit 1; fi
			test "$(tail -n 1 list)" = ./a
		done
		if "$1" mkfs copy --from cut.tar; then exit 1; fi`, program(t))
}

func TestWhatFakerootPretendsIsNotLostInSilence(t *testing.T) {
	needPrograms(t, "fakeroot", "tar")
	dir := tempDir(t)
	script(t, dir, `mkdir tree; "$1" mkfs other --size 8M`, program(t))
	faked := func(commands string) string {
		return script(t, dir, `rm -f tree/console; fakeroot sh -ec "mknod tree/console c 5 1; chown 3:4 tree/console; $2" - "$1" 2>&1 >/dev/null`, program(t), commands)
	}
	for command, way := range map[string]string{
		`"$1" mkfs direct --from tree`: "tar -c", `"$1" put other tree /`: "tar -c", `"$1" get other / out`: "tar -x",
	} {
		if said := faked(command); strings.Count(said, "fakeroot has no effect") != 1 || !strings.Contains(said, way) {
			t.Errorf("%s said %q", command, said)
		}
	}
	said := faked(`tar -c -C tree . | "$1" mkfs image --from -`)
	if listed := strings.Fields(inodefs(t, "ls", "-l", dir+"/image")); said != "" || listed[0][0] != 'c' || listed[2]+":"+listed[3] != "3:4" {
		t.Errorf("the way through tar said %q, and made %q", said, listed)
	}
}

func TestAFullTemporaryFolderStopsTheBuildClearly(t *testing.T) {
	dir, small := tempDir(t), smallHost(t, "2M")
	script(t, dir, `seq 1000000 > large; tar -czf large.tgz large; echo > small; { tar -c small; head -c 9M /dev/zero; } | gzip > padded.tgz`)
	o := try(t, "env", "TMPDIR="+small, program(t), "mkfs", dir+"/image", "--from", dir+"/large.tgz")
	want := fmt.Sprintf("inodefs: %s/large.tgz: unpacking it in %s, after 2 MiB: no space left on device; set TMPDIR to a folder with room for the plain tar\n", dir, small)
	if o.status != 1 || o.stderr != want {
		t.Errorf("status %d\n%s", o.status, o.stderr)
	}
	// Nothing is left behind, and padding takes no room.
	script(t, dir, `test ! -e image; test -z "$(ls -A "$2")"; TMPDIR=$2 "$1" mkfs image --from padded.tgz`, program(t), small)
}
