//go:build linux

package integration

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// TestInstalled runs make install in a copy of the source, removes the copy, and
// tries the result in namespaces where it lies over the real /usr/local and /sbin.
func TestInstalled(t *testing.T) {
	needRoot(t)
	needFUSE(t)
	needPrograms(t, "make", "fusermount3", "mkfs", "fsck")
	source, root, undone := tempDir(t), tempDir(t), tempDir(t)
	script(t, "..", `cp -R cmd disk docs fsys mkfs go.mod go.sum Makefile LICENSE "$1"`, source)
	// The variables of a make that is running the tests are not this one's.
	const inSource = `unset MAKEFLAGS PREFIX; umask 077; `
	script(t, source, inSource+`make install VERSION=v9.8.7 DESTDIR="$1"`, root)

	t.Run("UninstallLeavesNoFile", func(t *testing.T) {
		out := script(t, source, inSource+`set -- VERSION=v9.8.7 GO=false DESTDIR="$1" "PREFIX=/opt/my tools"
			make -s install "$@"; "${3#*=}/opt/my tools/sbin/fsck.inodefs" -V; make -s uninstall "$@"`, undone)
		if left := script(t, undone, `find . ! -type d`); left != "" || !strings.Contains(out, "v9.8.7") {
			t.Errorf("printed %q and left %q", out, left)
		}
	})
	must(t, os.RemoveAll(source))

	// installed runs commands in a new folder, after a prelude for inNamespace.
	installed := func(t *testing.T, prelude, commands, want string) {
		home := tempDir(t)
		must(t, os.Chown(home, nobody, nobody))
		scene := "mount -t tmpfs tmpfs /run; export PATH=/usr/local/sbin:/usr/local/bin:/sbin:/usr/bin:/bin; "
		for _, dir := range []string{"/usr/local", "/sbin"} {
			scene += "mount -t overlay -o lowerdir=" + filepath.Join(root, dir) + ":" + dir + " overlay " + dir + "; "
		}
		const begin = `cd "$0"; mkdir mnt; trap 'inodefs umount mnt 2>/dev/null || true' EXIT; status() { "$@" >&2 && echo 0 || echo $?; }; `
		if o := inNamespace(t, scene+prelude, "sh", "-euxc", begin+commands, home); o.status != 0 || o.stdout != want {
			t.Errorf("status %d, printed %q, want %q\n%s", o.status, o.stdout, want, o.stderr)
		}
	}

	t.Run("OrdinaryUserFormatsMountsWritesAndChecks", func(t *testing.T) {
		installed(t, ownDevice(t, "666")+asNobody, `
			inodefs --version | cut -d' ' -f3
			inodefs mkfs a.img --size 8M >&2
			inodefs mount a.img mnt
			echo hello >mnt/file
			inodefs umount mnt
			inodefs check --data a.img >&2
			inodefs cat a.img /file`, "v9.8.7\nhello\n")
	})
	t.Run("FstabLineMounts", func(t *testing.T) {
		installed(t, "", `
			mkfs -t inodefs -q -L work a.img 8192
			stat -c %s a.img
			echo "$PWD/a.img $PWD/mnt inodefs noatime,allow_other,nofail,_netdev,x-systemd.automount,cache=8M 0 2" >fstab
			mount -a -T fstab
			mount -a -T fstab
			findmnt -n -o FSTYPE mnt
			echo hello >mnt/file
			umount mnt
			status fsck -t inodefs "$PWD/a.img"
			status env FSTAB_FILE=fstab fsck -A -a
			mount -s -t fuse.inodefs -o ro,unheard-of a.img mnt
			cat mnt/file
			mount -o remount,rw "$PWD/mnt" 2>&1 | grep -c 'mount it again'
			status touch mnt/file`, "8388608\nfuse.inodefs\n0\n0\nhello\n1\n1\n")
	})
	t.Run("PlainUmountWaitsForTheLastCommit", func(t *testing.T) {
		const commands = `
			inodefs mkfs a.img --size 128M >&2
			inodefs mount a.img mnt
			head -c 50M /dev/zero >mnt/file
			status sh -c 'exec 3<mnt/file; umount mnt'
			umount mnt
			flock -n a.img cp a.img copy.img
			inodefs cat copy.img /file | wc -c
			inodefs mount a.img mnt
			sh -c 'exec 3<mnt/file; umount -l mnt'
			status findmnt mnt`
		installed(t, ownDevice(t, "666")+asNobody, commands, "32\n52428800\n1\n")
		installed(t, "", commands+`
			inodefs mount a.img mnt
			umount -f mnt
			status findmnt mnt`, "32\n52428800\n1\n1\n")
	})
	t.Run("MountPassesOnRemountAndSUID", func(t *testing.T) {
		installed(t, "", `
			mkfs -t inodefs -q a.img 8M
			mount -t inodefs -o allow_suid,allow_dev,allow_other,noexec,writeback a.img mnt
			for options in ro rw,exec nosuid; do
				mount -o remount,$options "$PWD/mnt"
				findmnt -n -o VFS-OPTIONS mnt
			done
			status touch mnt/file`, "ro,noexec,relatime\nrw,relatime\nrw,nosuid,relatime\n0\n")
	})
	t.Run("HelpersGiveTheirCallersStatuses", func(t *testing.T) {
		installed(t, "", `
			mkfs -t inodefs -q a.img 8M
			status mkfs -t inodefs a.img
			status mount -t inodefs -o unheard-of a.img mnt
			status mount -t inodefs missing.img mnt
			status mount -f -t inodefs a.img mnt
			status findmnt mnt
			status fsck.inodefs missing.img
			status fsck.inodefs -n -y a.img
			dd if=/dev/zero of=a.img bs=4096 count=1 conv=notrunc
			for flag in -a -p -n -y -f; do status fsck -t inodefs $flag "$PWD/a.img"; done`,
			"1\n1\n32\n0\n1\n8\n16\n"+"4\n4\n4\n1\n0\n")
	})
	t.Run("EveryProgramHasItsManual", func(t *testing.T) {
		installed(t, asNobody, `cd /usr/local/share
			for name in inodefs minls minget; do
				cat man/man1/$name.1.gz bash-completion/completions/$name zsh/site-functions/_$name fish/vendor_completions.d/$name.fish >/dev/null
			done
			for name in mkfs fsck mount; do zgrep -c '^.SH OPTIONS' man/man8/$name.inodefs.8.gz; done
			zgrep -c 'BR inodefs.-shell' man/man1/inodefs.1.gz`, "1\n1\n1\n1\n")
	})
}
