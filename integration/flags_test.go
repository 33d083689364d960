//go:build linux

package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// These tests are of what a request says about its caller's wishes and rights.

func TestEverySynchronousWriteSurvivesAKill(t *testing.T) {
	data, aio := alignedNoise(t, 1, 4*kib), aioForTest(t)
	plain := func(fd int) (int, error) { return unix.Pwrite(fd, data, 0) }
	async := func(fd int) (int, error) { return aio.transfer(aioWrite, fd, data, 0) }
	flagged := func(fd int) (int, error) { return unix.Pwritev2(fd, [][]byte{data}, 0, unix.RWF_DSYNC) }
	inEachCacheMode(t, func(t *testing.T, options string) {
		for _, c := range []struct {
			flags  int
			option string
			write  func(fd int) (int, error)
		}{
			{unix.O_SYNC, "", plain}, {unix.O_DSYNC | unix.O_DIRECT, "", plain}, {0, "", flagged},
			{unix.O_DSYNC | unix.O_DIRECT, "", async}, {unix.O_DIRECT, "sync", async},
		} {
			img := mounted(t, "16M", options+","+c.option)
			must(t, writeSynced(img.at("file"), noise(2, len(data))))
			fd, err := unix.Open(img.at("file"), unix.O_WRONLY|unix.O_CLOEXEC|c.flags, 0)
			must(t, err)
			_, err = c.write(fd)
			must(t, err)
			img.kill()
			_ = unix.Close(fd) // fails, with the daemon gone
			img.mount()
			wantContents(t, img.at("file"), data)
		}
	})
}

func TestReadsThatAskLeaveTheAccessTime(t *testing.T) {
	inEachCacheMode(t, func(t *testing.T, options string) {
		for _, c := range []struct {
			option string
			flags  int
			want   string // whether the file's time moves, and the directory's
		}{
			{"", 0, "true true"}, {"", unix.O_NOATIME, "false false"}, {"nodiratime", 0, "true false"},
		} {
			img, then := mounted(t, "16M", ""), time.Unix(1000, 0)
			must(t, os.Mkdir(img.at("dir"), 0o755))
			writeFile(t, img.at("file"), noise(1, 9000))
			must(t, os.Chtimes(img.at("dir"), then, then))
			must(t, os.Chtimes(img.at("file"), then, then))
			img.remount("-o", options+","+c.option)
			withFile(t, img.at("file"), unix.O_WRONLY, func(fd int) { writeAt(t, fd, []byte("x"), 1) })
			moved := func(name string, read func(int, []byte) (int, error)) bool {
				withFile(t, img.at(name), c.flags, func(fd int) {
					_, err := read(fd, make([]byte, 9000))
					must(t, err)
				})
				return statOf(t, img.at(name)).Atime.Sec != then.Unix()
			}
			wantEqual(t, fmt.Sprint(c), fmt.Sprint(moved("file", unix.Read), moved("dir", unix.Getdents)), c.want)
		}
	})
}

// Each user makes each change to each kind of set-id file, through a descriptor that
// root opened, on the mount and on the host.
func TestSetIDRulesAreTheHosts(t *testing.T) {
	needRoot(t)
	changes := map[string]func(fd int) error{
		"write":      func(fd int) error { _, err := unix.Write(fd, []byte("x")); return err },
		"truncate":   func(fd int) error { return unix.Ftruncate(fd, 1) },
		"fallocate":  func(fd int) error { return unix.Fallocate(fd, 0, 0, 8*kib) },
		"chgrp":      func(fd int) error { return unix.Fchown(fd, -1, 201) },
		"bare chown": func(fd int) error { return unix.Fchown(fd, -1, -1) },
	}
	inEachCacheMode(t, func(t *testing.T, options string) {
		img, host := sharedMount(t, options), tempDir(t)
		for name, change := range changes {
			for _, mode := range []uint32{0o4755, 0o2755, 0o2644, 0o6666, 0o6777} {
				for i := range 2 * len(viewUsers) {
					user, capable := viewUsers[i/2], i%2 == 1
					outcome := func(path string) (text string) {
						withFile(t, path, unix.O_WRONLY|unix.O_CREAT, func(fd int) {
							must(t, unix.Fchown(fd, 101, 202))
							must(t, unix.Fchmod(fd, mode))
							if capable {
								must(t, unix.Fsetxattr(fd, capabilityName, netRaw, 0))
							}
							must(t, actingAs(user, func() { text = fmt.Sprint(change(fd)) }))
						})
						_, err := unix.Getxattr(path, capabilityName, nil)
						defer func() { must(t, os.Remove(path)) }()
						return fmt.Sprintf("%s, mode %o, capabilities %v", text, statOf(t, path).Mode, err == nil)
					}
					wantEqual(t, fmt.Sprintf("%s by %v of mode %o", name, user, mode), outcome(img.at("file")), outcome(host+"/file"))
				}
			}
		}
	})
}

// A daemon in a container knows only the ids of a caller who is outside it.
func TestSetIDRulesHoldForACallerThatTheDaemonCannotSee(t *testing.T) {
	needRoot(t)
	needPrograms(t, "unshare", "setpriv", "fallocate")
	img := newImage(t, "16M")
	img.program = filepath.Join(tempDir(t), "confined")
	must(t, os.WriteFile(img.program, []byte("#!/bin/sh\nexec unshare --pid --kill-child '"+program(t)+"' \"$@\"\n"), 0o755))
	img.mount("-o", "allow_other,suid")
	for change, want := range map[string]string{
		"sh -c 'echo x >&3'": "755\n", "fallocate -l 1M g": "666\n", "chown : f g": "",
	} {
		got := script(t, img.dir, "touch f g; chmod 6755 f; chmod 6666 g; exec 3>>f; "+asNobody+change+
			"; stat -c %a f g | grep -v '^6[67].. *$' || true")
		wantEqual(t, "the modes that a user's "+change+" changes", got, want)
	}
}
