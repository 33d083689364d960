//go:build linux

package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"strconv"
	"syscall"
	"time"

	"github.com/inodefs/inodefs/fsys"
)

func init() { suites = append(suites, suite{"million", false, measureMillion}) }

// million is a tree of empty files: what is measured is the cost of names.
var million = tree{"million", 1000, 1000, 0}

// millionImageSize gives ext4, too, an inode for each file.
const millionImageSize = 20 * gib

// measureMillion builds the tree once on each system, and checks it each round.
func measureMillion(b *bench) error {
	err := b.withVolume(b.product(), millionImageSize, func(ours *volume) error {
		if err := b.fillMillion(ours); err != nil {
			return err
		}
		if len(b.usable(loopExt4)) == 0 || !have("the check of ext4", "e2fsck") {
			return b.raceChecks(ours, nil)
		}
		return b.withVolume(loopExt4, millionImageSize, func(theirs *volume) error {
			if err := b.fillMillion(theirs); err != nil {
				return err
			}
			return b.raceChecks(ours, theirs)
		})
	})
	if err != nil {
		return err
	}
	return b.withVolume(b.product(), millionImageSize, b.measureLibrary)
}

// fillMillion creates the tree and walks it, and walks it again on a fresh mount.
func (b *bench) fillMillion(v *volume) error {
	peak := 0.0
	notePeak := func(string) error {
		if v.role != product {
			return nil
		}
		kibs, err := strconv.ParseFloat(procField(fmt.Sprintf("/proc/%d/status", v.daemon.Pid), `VmHWM:\s*(\d+)`), 64)
		peak = max(peak, kibs/kib)
		return err
	}
	timed := func(name string, run func(string) error, dir string) error {
		began := time.Now()
		err := run(dir)
		b.record(name, "s", v.name, v.role, time.Since(began).Seconds())
		return err
	}
	for _, work := range []func(string) error{
		func(dir string) error {
			return errors.Join(timed("create", million.create, dir), million.stat(dir), notePeak(dir))
		},
		func(dir string) error {
			return errors.Join(timed("stat, on a fresh mount", million.stat, dir), notePeak(dir))
		},
	} {
		if _, err := v.mounted(work); err != nil {
			return err
		}
	}
	if v.role == product {
		b.record("peak memory of the daemon", "MiB", v.name, v.role, peak)
	}
	return nil
}

func (b *bench) raceChecks(ours, theirs *volume) error {
	check := func(v *volume, as role, argv ...string) error {
		began := time.Now()
		err := execute(append(argv, v.image)...)
		b.record("check, or e2fsck -fn", "s", v.name, as, time.Since(began).Seconds())
		return err
	}
	for range b.rounds {
		err := check(ours, product, b.inodefs, "check")
		if err == nil && theirs != nil {
			err = check(theirs, rival, "e2fsck", "-fn")
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// libraryVariable names an image, and makes the program run fillAsLibrary on it.
// Only a process of its own has a peak of its own.
const libraryVariable = "INODEFS_BENCH_LIBRARY"

func (b *bench) measureLibrary(v *volume) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	child := exec.Command(self)
	child.Env, child.Stderr = append(os.Environ(), libraryVariable+"="+v.image), os.Stderr
	began := time.Now()
	if err := child.Run(); err != nil {
		return err
	}
	b.record("create and stat as a library", "s", v.name, v.role, time.Since(began).Seconds())
	b.record("peak memory as a library", "MiB", v.name, v.role, float64(child.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)/kib)
	return nil
}

func fillAsLibrary(image string) error {
	return withEngine(image, func(e *fsys.Engine) error { return errors.Join(million.createIn(e), walkMillion(fsys.NewFS(e))) })
}

func walkMillion(root *fsys.FS) error {
	missing := million.dirs * million.files
	err := fs.WalkDir(root.FS(), million.name, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			_, err = root.Lstat(path)
			missing--
		}
		return err
	})
	if err == nil && missing != 0 {
		err = fmt.Errorf("the walk missed %d files", missing)
	}
	return err
}
