//go:build linux

package integration

import (
	"fmt"
	"os"
	"os/exec"
	"slices"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// storedOwners lists the names below the root of an unmounted image, with their ids.
func (img *image) storedOwners() string {
	img.mount("-o", "ro")
	defer img.unmount()
	return script(img.t, img.dir, `find . -mindepth 1 -printf '%P %U:%G\n' | sort`)
}

func TestOwnerOptionsHideStoredOwnersAndKeepThem(t *testing.T) {
	needRoot(t)
	inEachCacheMode(t, func(t *testing.T, options string) {
		img := mounted(t, "16M", "")
		script(t, img.dir, `mkdir -m 700 dir; echo old >dir/old; chown 7:8 dir; chown 9:10 dir/old; chmod 4600 dir/old`)
		img.remount("-o", options+",allow_other,uid=65534,gid=65534")
		shown := script(t, img.dir, asNobody+`sh -euc "$1"`, `cd dir; mkdir sub; ln -s old link; mkfifo fifo; echo new >new
			chown : old; stat -c %a old; chown 65534:65534 old; echo more >>old
			stat -c %u:%g . * | uniq; stat -c '%u:%g %W' old | cut -d' ' -f1`)
		wantEqual(t, "what the user sees", shown, "600\n65534:65534\n65534:65534\n")
		wantError(t, "giving a file away", os.Chown(img.at("dir/old"), 1, -1), unix.EPERM)
		wantError(t, "changing its group", os.Chown(img.at("dir/old"), -1, 1), unix.EPERM)
		must(t, unix.Renameat2(unix.AT_FDCWD, img.at("dir/new"), unix.AT_FDCWD, img.at("moved"), unix.RENAME_WHITEOUT))
		withFile(t, img.at("dir"), unix.O_TMPFILE|unix.O_WRONLY, func(fd int) {
			must(t, unix.Linkat(fd, "", unix.AT_FDCWD, img.at("tmp"), unix.AT_EMPTY_PATH))
		})

		// The id that is not hidden behaves as ever.
		img.remount("-o", options+",uid=3")
		wantEqual(t, "with uid alone", script(t, img.dir, `touch dir/half; chown 3:11 tmp; stat -c %u:%g dir`), "3:8\n")
		img.unmount()
		wantEqual(t, "what is stored", img.storedOwners(),
			"dir 7:8\ndir/fifo 7:8\ndir/half 7:0\ndir/link 7:8\ndir/new 7:8\ndir/old 9:10\ndir/sub 7:8\nmoved 7:8\ntmp 7:11\n")
	})
}

func TestMountInAUserNamespaceNamesTheOwnerOptions(t *testing.T) {
	o := asUser(t, `inodefs mkfs a.img --size 8M >/dev/null
		unshare --map-root-user --mount sh -euc '
			inodefs mount --log-file log a.img mnt 2>&1
			mkdir mnt/refused 2>/dev/null || echo refused
			inodefs umount mnt
			inodefs mount -o uid=0,gid=0 a.img mnt 2>&1
			mkdir mnt/made
			inodefs umount mnt'
		inodefs run a.img mnt -- stat -c '%n %u:%g' mnt/made 2>&1`)
	wantEqual(t, "the output", o, "inodefs: a.img: its root belongs to 65534:65534, which this user namespace does not map; "+
		"-o uid=0,gid=0 shows every file as yours\nrefused\nmnt/made 65534:65534\n")
}

// idmapped binds a mount to a new directory, where ids from 0 on show as from first on.
func idmapped(t *testing.T, source string, first int) string {
	ids := []syscall.SysProcIDMap{{ContainerID: 0, HostID: first, Size: 100}}
	holder := exec.Command("sleep", "1000")
	holder.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWUSER, UidMappings: ids, GidMappings: ids}
	must(t, holder.Start())
	defer func() { _, _ = holder.Process.Kill(), holder.Wait() }() // it is killed

	target := tempDir(t)
	tree, err := unix.OpenTree(unix.AT_FDCWD, source, unix.OPEN_TREE_CLONE|unix.OPEN_TREE_CLOEXEC)
	must(t, err)
	defer func() { must(t, unix.Close(tree)) }()
	withFile(t, fmt.Sprintf("/proc/%d/ns/user", holder.Process.Pid), unix.O_RDONLY, func(ns int) {
		err = unix.MountSetattr(tree, "", unix.AT_EMPTY_PATH, &unix.MountAttr{Attr_set: unix.MOUNT_ATTR_IDMAP, Userns_fd: uint64(ns)})
	})
	must(t, err)
	must(t, unix.MoveMount(tree, "", unix.AT_FDCWD, target, unix.MOVE_MOUNT_F_EMPTY_PATH))
	return target
}

// needLinux skips a test of what older kernels lack.
func needLinux(t *testing.T, major, minor int) {
	var name unix.Utsname
	must(t, unix.Uname(&name))
	var has [2]int
	_, err := fmt.Sscanf(unix.ByteSliceToString(name.Release[:]), "%d.%d", &has[0], &has[1])
	must(t, err)
	if slices.Compare(has[:], []int{major, minor}) < 0 {
		t.Skipf("needs Linux %d.%d", major, minor)
	}
}

func TestIdmappedMountTranslatesOwners(t *testing.T) {
	needRoot(t)
	needLinux(t, 6, 12)
	img := mounted(t, "16M", "allow_other")
	script(t, img.dir, `mkdir home; chown 34:34 home; touch home/roots; setfattr -n trusted.a -v 1 home/roots`)
	func() {
		view := idmapped(t, img.dir, nobody-34)
		defer func() { must(t, unix.Unmount(view, 0)) }()
		shown := script(t, view, asNobody+`sh -euc "$1"; getfattr -m - home/roots; chown 65507:65508 home/given`, `cd home
			mkdir dir; ln -s dir link; touch given; echo 1 >file; chmod 4755 file; echo 2 >>file
			stat -c '%n %u:%g %a' file roots; getfattr -m - roots; { echo >roots; } 2>/dev/null || echo refused`)
		wantEqual(t, "what is seen", shown, "file 65534:65534 755\nroots 65500:65500 644\nrefused\n# file: home/roots\ntrusted.a\n\n")
	}()
	img.unmount()
	wantEqual(t, "what is stored", img.storedOwners(),
		"home 34:34\nhome/dir 34:34\nhome/file 34:34\nhome/given 7:8\nhome/link 34:34\nhome/roots 0:0\n")
}
