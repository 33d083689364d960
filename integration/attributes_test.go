//go:build linux

package integration

import (
	"bytes"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// nobody is an ordinary user and its group, and asNobody the way to become it.
const (
	nobody   = 65534
	asNobody = "setpriv --reuid=65534 --regid=65534 --clear-groups "
)

func timeOf(stamp unix.StatxTimestamp) time.Time { return time.Unix(stamp.Sec, int64(stamp.Nsec)) }

func TestTimesKeepTheirRangeAndPrecision(t *testing.T) {
	inEachCacheMode(t, func(t *testing.T, options string) {
		img := mounted(t, "16M", options)
		began := time.Now().Add(-time.Second)
		times := []unix.Timespec{{Sec: -5e9, Nsec: 1}, {Sec: 2e10, Nsec: 999999999}}
		withFile(t, img.at("file"), unix.O_WRONLY|unix.O_CREAT, func(fd int) {
			writeAt(t, fd, []byte("written before the times are set"), 0)
			must(t, unix.UtimesNano(img.at("file"), times))
		})
		img.remount()
		st := statOf(t, img.at("file"))
		wantEqual(t, "atime", timeOf(st.Atime), time.Unix(times[0].Unix()))
		wantEqual(t, "mtime", timeOf(st.Mtime), time.Unix(times[1].Unix()))
		if born := timeOf(st.Btime); st.Mask&unix.STATX_BTIME == 0 || born.Before(began) || born.After(time.Now()) {
			t.Fatalf("born at %v, want just now", born)
		}
	})
}

func TestAccessTimeFollowsThePolicy(t *testing.T) {
	for policy, want := range map[string][2]bool{"relatime": {true, false}, "noatime": {false, false}, "strictatime": {true, true}} {
		img := mounted(t, "16M", policy)
		writeFile(t, img.at("file"), []byte("text"))
		var moved [2]bool
		for i := range moved {
			img.remount("-o", policy)
			before := statOf(t, img.at("file")).Atime
			wantContents(t, img.at("file"), []byte("text"))
			moved[i] = statOf(t, img.at("file")).Atime != before
		}
		wantEqual(t, "whether two reads move it under "+policy, moved, want)
	}
}

func TestXattrsHoldTheLargestValue(t *testing.T) {
	img := mounted(t, "16M", "")
	path, value := img.at("file"), noise(1, 64*kib)
	writeFile(t, path, nil)
	wantError(t, "replacing nothing", unix.Setxattr(path, "user.big", value, unix.XATTR_REPLACE), unix.ENODATA)
	must(t, unix.Setxattr(path, "user.big", value, unix.XATTR_CREATE))
	wantError(t, "creating twice", unix.Setxattr(path, "user.big", nil, unix.XATTR_CREATE), unix.EEXIST)
	img.remount()

	got := make([]byte, len(value))
	_, err := unix.Getxattr(path, "user.big", got[:100])
	wantError(t, "a small buffer", err, unix.ERANGE)
	for _, buf := range [][]byte{nil, got} {
		size, err := unix.Getxattr(path, "user.big", buf)
		must(t, err)
		wantEqual(t, "size", size, len(value))
	}
	wantEqual(t, "the value is intact", bytes.Equal(got, value), true)
	must(t, unix.Removexattr(path, "user.big"))
	_, err = unix.Getxattr(path, "user.big", got)
	wantError(t, "after removal", err, unix.ENODATA)
}

// sharedMount is a mount whose root directory every user may write.
func sharedMount(t *testing.T, options string) *image {
	needRoot(t)
	needPrograms(t, "setpriv")
	img := mounted(t, "16M", "allow_other,suid,dev,"+options)
	must(t, os.Chmod(img.dir, 0o777))
	return img
}

func TestTrustedXattrsAreHiddenFromUsers(t *testing.T) {
	needPrograms(t, "setfattr", "getfattr")
	img := sharedMount(t, "")
	script(t, img.dir, "touch f; for space in user trusted security; do setfattr -n $space.x -v 1 f; done")
	const list = "getfattr -m - f | grep x | sort | xargs"
	wantEqual(t, "root's list", script(t, img.dir, list), "security.x trusted.x user.x\n")
	wantEqual(t, "a user's list", script(t, img.dir, asNobody+list), "security.x user.x\n")
}

func TestACLsGrantAndAreInherited(t *testing.T) {
	needPrograms(t, "setfacl")
	img := sharedMount(t, "")
	got := script(t, img.dir, `umask 077
		mkdir plain shared; setfacl -m u:65534:rx,d:u:65534:rwx,d:o::r shared
		for dir in plain shared; do echo text >$dir/file; mkdir $dir/dir; mkfifo $dir/fifo; done
		stat -c %a plain/* shared/* | xargs
		`+asNobody+`cat shared/file
		chmod g=w shared/file
		`+asNobody+`cat shared/file 2>&1 || true`)
	wantEqual(t, "modes, then reads with and without the mask", got,
		"700 600 600 774 664 664\ntext\ncat: shared/file: Permission denied\n")
}

func TestChangesByAUserDropSetID(t *testing.T) {
	needPrograms(t, "fallocate")
	inEachCacheMode(t, func(t *testing.T, options string) {
		img := sharedMount(t, options)
		for _, change := range []string{"sh -c 'echo x >>f'", "sh -c ': >f'", "truncate -s 1 f", "fallocate -l 1M f"} {
			const setUp, show = "echo text >f; chmod 6777 f; ", "; stat -c %a f"
			wantEqual(t, "after root's "+change, script(t, img.dir, setUp+change+show), "6777\n")
			wantEqual(t, "after a user's "+change, script(t, img.dir, setUp+asNobody+change+show), "777\n")
		}
		wantEqual(t, "after chown", script(t, img.dir, "chmod 6777 f; chown 1 f; stat -c %a f"), "777\n")
	})
}

func TestStrangerCannotDropSetID(t *testing.T) {
	img := sharedMount(t, "")
	got := script(t, img.dir, "touch f; chmod 6755 f; "+asNobody+"chown : f 2>/dev/null || echo refused; stat -c %a f")
	wantEqual(t, "a chown that names no owner", got, "refused\n6755\n")
}

func TestDirectoryBitsGovernItsEntries(t *testing.T) {
	img := sharedMount(t, "")
	got := script(t, img.dir, `mkdir -m 3777 dir; chgrp 12 dir; touch dir/roots
		`+asNobody+`mkdir dir/users; stat -c '%a %u %g' dir/users
		`+asNobody+`rm -f dir/roots 2>&1 || true`)
	wantEqual(t, "a user's directory, and removal of root's file", got,
		"2755 65534 12\nrm: cannot remove 'dir/roots': Operation not permitted\n")
}

func TestMountIsPrivateAndInertByDefault(t *testing.T) {
	img := sharedMount(t, "")
	script(t, img.dir, `cp "$(command -v id)" id; chmod 4755 id; mknod -m 666 null c 1 3`)
	const probe = asNobody + `sh -c './id -u; cat null' 2>&1 || true`
	wantEqual(t, "with suid and dev", script(t, img.dir, probe), "0\n")
	img.remount("-o", "allow_other")
	wantEqual(t, "without them", script(t, img.dir, probe), "65534\ncat: null: Permission denied\n")
	img.remount()
	wantEqual(t, "without allow_other", script(t, img.dir, asNobody+"ls 2>&1 || true"), "ls: cannot open directory '.': Permission denied\n")
}
