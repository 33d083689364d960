//go:build linux

package integration

import (
	"archive/tar"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"
)

// everyKind makes the folder "tree", with every kind of file but sockets.
const everyKind = `
	mkdir -p tree/dir/empty tree/closed; cd tree
	: > empty; echo tiny > tiny; seq 400000 > dir/large
	echo odd > "$(printf 'new\nline \377 é')"; echo long > "dir/$(printf '%0255d' 0)"
	truncate -s 9M sparse; echo middle >> sparse; truncate -s 20M sparse
	ln tiny dir/hard; ln -s ../tiny dir/symlink; ln -P dir/symlink hard-symlink; ln -s "/$(printf '%0300d' 0)" dangling
	mkfifo fifo; mknod char c 1 3; mknod block b 259 70000
	echo '#!/bin/sh' > program; chown 3000000:70000 program; chmod 6755 program; chown -h 5:6 dangling
	setfattr -n security.capability -v 0x0100000200200000000000000000000000000000 program
	setfattr -n 'user.a=b%c' -v 0x000a00ff dir/large; setfattr -n user.empty dir; setfattr -h -n trusted.t -v v dangling
	setfacl -m u:1234:rw,g:99:r dir/large fifo; setfacl -d -m u:1234:rwx dir
	echo inside > closed/file; chmod 0 closed/file; chmod 1500 closed; chown 7:8 .; chmod 2751 .
	touch -d '1960-01-02 03:04:05.123456789' tiny; touch -h -d '2300-01-01' dangling dir/empty
`

// wantSameTree compares with rsync, which is told to heed nanoseconds.
func wantSameTree(t *testing.T, from, to string) {
	t.Helper()
	if differences := run(t, "rsync", "-aHAXnci", "--delete", "--modify-window=-1", from+"/", to+"/"); differences != "" {
		t.Errorf("%s differs from %s:\n%s", to, from, differences)
	}
	var st unix.Stat_t
	if must(t, unix.Stat(to+"/sparse", &st)); st.Blocks*512 > 1<<20 {
		t.Errorf("%s/sparse takes %d bytes", to, st.Blocks*512)
	}
}

func TestEveryKindOfFileSurvivesFolderImageAndTar(t *testing.T) {
	needRoot(t)
	needPrograms(t, "rsync", "tar", "setfacl", "setfattr", "zstd")
	dir := tempDir(t)
	script(t, dir, everyKind)
	script(t, dir, `
		"$1" mkfs image --from tree
		"$1" check --data image
		"$1" export image > image.tar
		mkdir untarred; tar -xpf image.tar -C untarred --numeric-owner --acls --xattrs --xattrs-include='*'
		"$1" get image / got

		tar -cS -C tree --format=pax --acls --xattrs --xattrs-include='*' . | zstd | "$1" mkfs from-tar --from -
		"$1" mkfs from-image --from from-tar
		"$1" get from-image / got-from-tar
		"$1" mkfs empty --size 8M; "$1" put empty tree /put; "$1" get empty /put got-put
	`, program(t))
	for _, copied := range []string{"untarred", "got", "got-from-tar", "got-put"} {
		wantSameTree(t, dir+"/tree", filepath.Join(dir, copied))
	}
	img := imageAt(t, dir+"/image")
	img.mount()
	wantSameTree(t, dir+"/tree", img.dir)
}

func TestBuildingFromATarNeedsNoRoot(t *testing.T) {
	needRoot(t)
	needPrograms(t, "rsync", "tar", "setfacl", "setfattr", "setpriv")
	dir := tempDir(t)
	script(t, dir, everyKind)
	script(t, dir, `
		tar -czSf tree.tgz -C tree --format=pax --acls --xattrs --xattrs-include='*' .
		mkdir -m 777 out
		nobody() { `+asNobody+`"$@"; }
		nobody "$1" mkfs out/image --from tree.tgz
		"$1" get out/image / got

		# An ordinary user gets all but the devices, and no setuid program of their own.
		if nobody "$1" get out/image / out/mine 2> errors; then exit 1; fi
		test "$(grep -vc 'is not kept' errors)" = 2
		test "$(stat -c %a:%u out/mine/program)" = 755:65534
		cmp tree/closed/file out/mine/closed/file
	`, program(t))
	wantSameTree(t, dir+"/tree", dir+"/got")
}

func TestAnInterruptedBuildLeavesNoImage(t *testing.T) {
	path := filepath.Join(tempDir(t), "image")
	build := exec.Command(program(t), "mkfs", path, "--from", "-")
	input, err := build.StdinPipe()
	must(t, err)
	must(t, build.Start())
	// More than a pipe holds, so the build is reading by the time that this returns.
	member := tar.NewWriter(input)
	must(t, member.WriteHeader(&tar.Header{Name: "endless", Size: 1 << 30}))
	_, err = member.Write(make([]byte, 4<<20))
	must(t, err)
	must(t, build.Process.Signal(syscall.SIGINT))
	_ = build.Wait() // its status is read below
	if _, err := os.Stat(path); build.ProcessState.ExitCode() != 1 || !errors.Is(err, os.ErrNotExist) {
		t.Errorf("%v, and the image: %v", build.ProcessState, err)
	}
}

func TestAFullHostDiskIsToldFromAFullImage(t *testing.T) {
	dir, small := tempDir(t), smallHost(t, "1M")
	script(t, dir, `seq 1000000 > large; echo kept > kept; "$1" mkfs "$2/old" --size 64M; "$1" put "$2/old" kept /`, program(t), small)

	for _, args := range [][]string{{"mkfs", small + "/new", "--from", dir}, {"put", small + "/old", dir + "/large", "/"}} {
		o := try(t, program(t), args...)
		if o.status != 1 || !strings.Contains(o.stderr, "the host's disk is full") || strings.Count(o.stderr, "\n") != 1 {
			t.Errorf("%s: status %d\n%s", args[0], o.status, o.stderr)
		}
	}
	if left := script(t, small, `ls; "$1" check --data old > /dev/null; "$1" cat old kept`, program(t)); left != "old\nkept\n" {
		t.Errorf("left %q", left)
	}
}

func TestPutTellsOfALostCommitAfterAFileThatFailed(t *testing.T) {
	dir, small := tempDir(t), hostThatCannotReserve(t)
	script(t, dir, `mkdir -p tree/clash; seq 200 | (cd tree; xargs touch)
		"$1" shell "$2/image" --create 64M -c 'touch clash'
		cat /dev/zero >"$2/filler" || true`, program(t), small)
	o := try(t, program(t), "put", small+"/image", dir+"/tree/.", "/")
	if o.status != 1 || !strings.Contains(o.stderr, "/clash: ") || !strings.Contains(o.stderr, "the last changes were not saved") {
		t.Errorf("status %d\n%s", o.status, o.stderr)
	}
}

func TestNamesAreEscapedOnlyOnATerminal(t *testing.T) {
	dir, name := tempDir(t), "a\x1b[2Jb"
	script(t, dir, `mkdir tree; : > "tree/$2"; "$1" mkfs image --from tree`, program(t), name)
	onTerminal := func(args ...string) string {
		cmd := exec.Command(program(t), args...)
		terminal, err := pty.Start(cmd)
		must(t, err)
		shown, _ := io.ReadAll(terminal) // it ends with EIO
		_ = cmd.Wait()                   // only the output matters
		must(t, terminal.Close())
		return string(shown)
	}
	if piped, shown := inodefs(t, "ls", dir+"/image"), onTerminal("ls", dir+"/image"); piped != name+"\n" || shown != `a\x1b[2Jb`+"\r\n" {
		t.Errorf("a pipe got %q and a terminal %q", piped, shown)
	}
	if shown := onTerminal("export", dir+"/image"); !strings.Contains(shown, "not written to a terminal") {
		t.Errorf("export showed %q", shown)
	}
}
