//go:build linux

package integration

import (
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"
)

func TestMountRefusesBadInputInOneLine(t *testing.T) {
	img := newImage(t, "16M")
	home := filepath.Dir(img.path)
	good, err := os.ReadFile(img.path)
	must(t, err)
	files := map[string][]byte{"empty": nil, "foreign": noise(1, 2*mib), "cut": good[:8*mib]}
	for name, data := range files {
		writeFile(t, filepath.Join(home, name), data)
	}
	for _, c := range []struct {
		args   []string
		status int
		words  []string
	}{
		{[]string{home + "/missing", img.dir}, 1, []string{"missing", "no such file", "mkfs"}},
		{[]string{home + "/empty", img.dir}, 1, []string{"/empty: ", "mkfs"}},
		{[]string{home + "/foreign", img.dir}, 1, []string{"/foreign: ", "not an inodefs"}},
		{[]string{home + "/cut", img.dir}, 1, []string{"/cut: ", "truncated"}},
		{[]string{img.dir, img.path}, 1, []string{img.dir, "directory"}},
		{[]string{img.path, home + "/nowhere"}, 1, []string{"nowhere", "mkdir"}},
		{[]string{img.path, home + "/empty"}, 1, []string{"empty", "not a directory"}},
		{[]string{img.path, img.dir, "-o", "ro,fast"}, 2, []string{`"fast"`, "--help"}},
		{[]string{img.path, img.dir, "-o", "cache=lots"}, 2, []string{`"lots" is not a size`}},
		{[]string{img.path, img.dir, "-o", "uid=me"}, 2, []string{"uid=me", "id -u"}},
		{[]string{img.path, img.dir, "-o", "gid=4294967295"}, 2, []string{"id -g"}},
		{[]string{img.path, img.dir, "-o", "norecovery"}, 2, []string{"needs ro"}},
		{[]string{img.path, img.dir, "-o", "idle=10"}, 2, []string{"idle=10", "unit"}},
		{[]string{img.path, img.dir, "--log-file", home + "/nowhere/log"}, 1, []string{"nowhere/log"}},
		{[]string{img.path}, 2, []string{"missing DIR"}},
	} {
		for _, place := range []string{"--foreground=false", "--foreground"} {
			wantRefusal(t, try(t, img.program, append([]string{"mount", place}, c.args...)...), c.status, c.words...)
			wantEqual(t, "the mount table's entry", mountEntry(t, img.dir), "")
		}
	}
	for name, data := range files {
		wantContents(t, filepath.Join(home, name), data)
	}
}

func TestUmountRefusesWhatIsNotItsMount(t *testing.T) {
	dir := tempDir(t)
	wantRefusal(t, try(t, program(t), "umount", dir), 1, dir, "nothing is mounted")
	wantRefusal(t, try(t, program(t), "umount", dir+"/missing"), 1, "missing", "no such file")
	wantRefusal(t, try(t, program(t), "umount", newImage(t, "1M").path), 1, "not a directory", "name the mount point")
	wantRefusal(t, try(t, program(t), "umount", smallHost(t, "1M")), 1, "tmpfs", "use umount")
}

// smallHost returns a directory with only so much room.
func smallHost(t *testing.T, size string) string {
	needRoot(t)
	dir := tempDir(t)
	must(t, unix.Mount("tmpfs", dir, "tmpfs", 0, "size="+size))
	t.Cleanup(func() { must(t, unix.Unmount(dir, unix.MNT_DETACH)) })
	return dir
}

func TestMountSaysWhatTheMachineLacks(t *testing.T) {
	needRoot(t)
	img := newImage(t, "16M")
	must(t, os.Chown(img.path, nobody, nobody))
	must(t, os.Chown(img.dir, nobody, nobody))
	mount := []string{img.program, "mount", img.path, img.dir}

	wantRefusal(t, inNamespace(t, "mount -t tmpfs tmpfs /dev; mknod -m 666 /dev/null c 1 3;", mount...), 1, "/dev/fuse", "modprobe")
	wantRefusal(t, inNamespace(t, ownDevice(t, "600")+asNobody, mount...), 1, "/dev/fuse", "permission denied")
	wantRefusal(t, inNamespace(t, ownDevice(t, "666")+asNobody+"env PATH=/nonexistent", mount...), 1, "fusermount3", "fuse3 package")
}
