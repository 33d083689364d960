//go:build linux

package integration

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestCommandsReadAMountedImage(t *testing.T) {
	img, out := mounted(t, "32M", ""), tempDir(t)
	writeFile(t, img.at("file"), []byte("old"))
	inodefs(t, "snapshot", "create", img.path, "first")
	writeFile(t, img.at("file"), []byte("new"))

	for want, flags := range map[string][]string{"new": nil, "old": {"--snapshot", "first"}} {
		do := func(args ...string) string { return inodefs(t, append(args, flags...)...) }
		wantEqual(t, "ls", do("ls", img.path), "file\n")
		wantEqual(t, "cat", do("cat", img.path, "file"), want)
		wantEqual(t, "shell", do("shell", "--read-only", img.path, "-c", "cat file"), want)
		wantEqual(t, "export", strings.Contains(do("export", img.path), "\x00"+want+"\x00"), true)
		do("check", "--data", img.path)
		do("get", img.path, "file", out)
		wantContents(t, filepath.Join(out, "file"), []byte(want))
		do("backup", img.path, filepath.Join(out, want))
		wantEqual(t, "backup", inodefs(t, "cat", filepath.Join(out, want), "file"), want)
	}
	inodefs(t, "mkfs", filepath.Join(out, "built"), "--from", img.path)
	wantEqual(t, "mkfs --from", inodefs(t, "cat", filepath.Join(out, "built"), "file"), "new")
	wantEqual(t, "diff", inodefs(t, "snapshot", "diff", img.path, "first"), "M /file\n")

	info, list := inodefs(t, "info", img.path), inodefs(t, "snapshot", "list", img.path)
	img.unmount()
	wantEqual(t, "info", info, inodefs(t, "info", img.path))
	wantEqual(t, "list", list, inodefs(t, "snapshot", "list", img.path))
}

func TestCommandThatCannotWorkOnAMountedImageSaysWhoHasIt(t *testing.T) {
	t.Parallel()
	img := mounted(t, "16M", "")
	inodefs(t, "snapshot", "create", img.path, "first")
	holder := "mounted on " + img.dir
	wantRefusal(t, try(t, img.program, "snapshot", "rollback", img.path, "first"), 1, holder, "unmount", "get --snapshot")
	wantRefusal(t, try(t, img.program, "put", img.path, img.program, "/"), 1, holder, "copy the files there")
	wantRefusal(t, try(t, img.program, "resize", img.path, "--size", "8M"), 1, holder, "cannot shrink")
	wantRefusal(t, try(t, img.program, "backup", "--force", newImage(t, "1M").path, img.path), 1, holder)

	img.remount("-o", "ro")
	wantRefusal(t, try(t, img.program, "snapshot", "create", img.path), 1, "mounted read-only on "+img.dir, "unmount")
	img.remount("-o", "snapshot=first")
	wantRefusal(t, try(t, img.program, "snapshot", "rollback", img.path, "first"), 1, `snapshot "first", mounted read-only on `+img.dir)
}

func TestSnapshotHoldsWhatTheKernelHad(t *testing.T) {
	inEachCacheMode(t, func(t *testing.T, options string) {
		img, copied := mounted(t, "128M", options), filepath.Join(tempDir(t), "backup")
		// A child that began later would close the files, which has their pages written.
		commands := exec.CommandContext(t.Context(), "sh", "-euc",
			`read -r _; "$0" snapshot create "$1" first; read -r _; "$0" backup "$1" "$2"; echo done`, img.program, img.path, copied)
		in, inErr := commands.StdinPipe()
		out, outErr := commands.StdoutPipe()
		must(t, errors.Join(inErr, outErr, commands.Start()))

		file := openForTest(t, img.at("written"), 0)
		_, mapping := mapForTest(t, img.at("mapped"), 4*mib)
		var want [2]string
		for round := range want {
			data := noise(uint64(round), len(mapping))
			for off := 0; off < len(data); off += 8 * kib { // pages apart make many requests
				copy(mapping[off:][:4*kib], data[off:])
				clear(data[off+4*kib:][:4*kib])
			}
			_, err := file.WriteAt(data[:mib+round], 0)
			must(t, err)
			want[round] = string(data) + string(data[:mib+round])
			_, err = fmt.Fprintln(in)
			must(t, err)
			_, err = fmt.Fscanln(out, new(string))
			must(t, err)
		}
		must(t, commands.Wait())
		wantEqual(t, "the snapshot has it all", inodefs(t, "cat", "--snapshot", "first", img.path, "mapped", "written") == want[0], true)
		wantEqual(t, "the backup has it all", inodefs(t, "cat", copied, "mapped", "written") == want[1], true)
	})
}

// Each step leaves the snapshot's mount a file that it has not yet read.
func TestSnapshotMountOutlastsTheImagesHolders(t *testing.T) {
	live := mounted(t, "32M", "")
	const files = 8
	for i := range uint64(files) {
		writeFile(t, live.at(fmt.Sprint(i)), noise(i, 300*kib))
	}
	inodefs(t, "snapshot", "create", live.path, "first")
	script(t, live.dir, "rm ./*")
	old, next := imageAt(t, live.path), uint64(0)
	read := func() {
		t.Helper()
		wantRefusal(t, try(t, live.program, "snapshot", "delete", live.path, "first"), 1, `"first" is in use`)
		wantContents(t, old.at(fmt.Sprint(next)), noise(next, 300*kib))
		next++
	}

	old.mount("-o", "rw,snapshot=first")
	wantError(t, "writing", os.WriteFile(old.at("new"), nil, 0o644), unix.EROFS)
	read()
	live.unmount()
	read()
	inodefs(t, "snapshot", "create", live.path, "second")
	read()
	live.mount()
	must(t, writeSynced(live.at("other"), noise(99, 8*mib)))
	read()
	live.kill()
	read()
	old.remount("-o", "snapshot=first")
	live.mount()
	read()
	inodefs(t, "resize", live.path, "--size", "+32M")
	read()
	old.unmount()
	inodefs(t, "snapshot", "delete", live.path, "first")
	wantEqual(t, "the log", old.log(), "")
}

func TestKilledReaderLeavesNothingHeld(t *testing.T) {
	img := mounted(t, "32M", "")
	writeFile(t, img.at("file"), noise(1, 4*mib))
	inodefs(t, "snapshot", "create", img.path, "first")
	for _, c := range []struct{ flags, change []string }{
		{[]string{"--snapshot", "first"}, []string{"snapshot", "delete", img.path, "first"}},
		{nil, []string{"resize", img.path, "--size", "+8M"}},
	} {
		reader := exec.CommandContext(t.Context(), img.program, append([]string{"cat", img.path, "file"}, c.flags...)...)
		out, err := reader.StdoutPipe()
		must(t, err)
		must(t, reader.Start())
		_, err = io.ReadFull(out, make([]byte, 1))
		must(t, err)
		wantRefusal(t, try(t, img.program, c.change...), 1, img.path)
		must(t, reader.Process.Kill())
		_ = reader.Wait() // it was killed
		eventually(t, "the change is allowed", func() bool { return try(t, img.program, c.change...).status == 0 })
	}
}

func TestMountedImageGrowsUnderAWriter(t *testing.T) {
	img := mounted(t, "16M", "")
	data, stop, failed := noise(1, mib), make(chan struct{}), make(chan error)
	go func() {
		for {
			select {
			case <-stop:
				failed <- nil
				return
			case <-time.After(time.Millisecond):
				if err := writeSynced(img.at("busy"), data); err != nil {
					<-stop
					failed <- err
					return
				}
			}
		}
	}()
	o := try(t, img.program, "resize", img.path, "--size", "+5G")
	close(stop)
	must(t, <-failed)
	if o.status != 0 || freeBytes(t, img.dir) < 4<<30 {
		t.Fatalf("%+v, and %d bytes are free", o, freeBytes(t, img.dir))
	}
	wantEqual(t, "the image's size", statOf(t, img.path).Size, 5<<30+16*mib)
	writeFile(t, img.at("large"), noise(2, 32*mib))
	img.remount()
	wantContents(t, img.at("busy"), data)
}

func TestDaemonDoesForAUserOnlyWhatTheImagesModeAllows(t *testing.T) {
	img := mounted(t, "16M", "")
	writeFile(t, img.at("file"), []byte("secret"))
	inodefs(t, "snapshot", "create", img.path, "first")
	state := func() string { return inodefs(t, "info", img.path) + inodefs(t, "snapshot", "list", img.path) }
	before := state()
	// The mount is not in the user's namespace.
	user := func(args ...string) outcome {
		return inNamespace(t, asNobody, append([]string{img.program}, args...)...)
	}
	reads := [][]string{{"cat", img.path, "file"}, {"cat", "--snapshot", "first", img.path, "file"}}
	changes := [][]string{{"snapshot", "create", img.path}, {"snapshot", "delete", img.path, "first"}, {"resize", img.path, "--size", "+1M"}}

	must(t, os.Chmod(img.path, 0o622))
	for _, args := range append(reads, changes...) {
		wantRefusal(t, user(args...), 1, "permission denied")
	}
	must(t, os.Chmod(img.path, 0o644))
	for _, args := range reads {
		wantEqual(t, "a reader's result", user(args...), outcome{stdout: "secret"})
	}
	for _, args := range changes {
		wantRefusal(t, user(args...), 1, "permission denied")
	}
	wantEqual(t, "the volume", state(), before)
	must(t, os.Chmod(img.path, 0o666))
	for _, args := range changes {
		wantEqual(t, "a writer's errors", user(args...).stderr, "")
	}
}

func TestCallerInAnotherNetworkNamespaceIsToldSo(t *testing.T) {
	img := mounted(t, "16M", "")
	wantRefusal(t, inNamespace(t, "unshare --net", img.program, "ls", img.path), 1, "mounted on "+img.dir, "network namespace")
}

func TestMountedVolumeIsFoundAtItsOwnOffsetOnly(t *testing.T) {
	img := imageAt(t, filepath.Join(tempDir(t), "image"))
	inodefs(t, "mkfs", img.path, "--size", "4M")
	inodefs(t, "mkfs", img.path, "--size", "4M", "--offset", "4M")
	img.mount("--offset", "4M")
	writeFile(t, img.at("file"), nil)
	wantEqual(t, "the listing", inodefs(t, "ls", "--offset", "4M", img.path), "file\n")
	wantRefusal(t, try(t, img.program, "ls", img.path), 1, "mounted on "+img.dir, "offset 4194304")
}

func TestServedImageHasSnapshotsEvenAfterAFormat(t *testing.T) {
	s := startServed(t)
	for _, dir := range []string{"before", "after"} {
		s.want("client key0 -c mkfs -c 'mkdir " + dir + "'")
		inodefs(t, "snapshot", "create", s.image, "first")
		wantEqual(t, "the listing", inodefs(t, "ls", "--snapshot", "first", s.image), dir+"\n")
	}
}
