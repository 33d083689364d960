//go:build linux

package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys"
)

// A volume is an image that a system has formatted.
type volume struct {
	system
	image, dir string
	daemon     *os.Process // while mounted
}

// withVolume formats a sparse image, which lasts as long as use runs.
func (b *bench) withVolume(s system, size int64, use func(*volume) error) (err error) {
	home, err := os.MkdirTemp(b.scratch, "")
	if err != nil {
		return err
	}
	v := &volume{system: s, image: filepath.Join(home, "image"), dir: filepath.Join(home, "mnt")}
	if err := errors.Join(os.Mkdir(v.dir, 0o755), os.WriteFile(v.image, nil, 0o644), os.Truncate(v.image, size)); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.Remove(v.image)) }()
	if err := execute(append(slices.Clone(s.format), v.image)...); err != nil {
		return err
	}
	if err := syncFile(v.image); err != nil {
		return err
	}
	return use(v)
}

// A timing is how long some work took, and how long until it was durable too.
type timing struct{ worked, durable time.Duration }

// mounted mounts the volume, does the work in it, unmounts it and syncs the image.
func (v *volume) mounted(work func(dir string) error) (timing, error) {
	argv := v.mount(v.image, v.dir)
	var said bytes.Buffer
	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.Stdout, cmd.Stderr = &said, &said
	if err := cmd.Start(); err != nil {
		return timing{}, err
	}
	v.daemon = cmd.Process
	exited := make(chan error, 1)
	go func() {
		err := cmd.Wait()
		if err != nil {
			err = fmt.Errorf("%s: %w: %.500s", argv[0], err, &said)
		}
		exited <- err
	}()
	for began := time.Now(); !v.isMounted(); time.Sleep(time.Millisecond) {
		if len(exited) > 0 && !v.isMounted() || time.Since(began) > time.Minute {
			_ = cmd.Process.Kill() // it may have ended already
			return timing{}, errors.Join(errors.New("it did not mount"), <-exited)
		}
	}

	began := time.Now()
	err := work(v.dir)
	worked := time.Since(began)
	if unmountErr := v.unmount(); unmountErr != nil {
		return timing{}, errors.Join(err, unmountErr)
	}
	err = errors.Join(err, <-exited, syncFile(v.image))
	return timing{worked, time.Since(began)}, err
}

func (v *volume) isMounted() bool {
	var inside, outside unix.Stat_t
	return unix.Stat(v.dir, &inside) == nil && unix.Stat(v.image, &outside) == nil && inside.Dev != outside.Dev
}

func (v *volume) unmount() error {
	if os.Geteuid() == 0 {
		return unix.Unmount(v.dir, 0)
	}
	return execute("fusermount3", "-u", v.dir)
}

func syncFile(path string) error {
	return withFile(path, unix.O_RDONLY, unix.Fsync)
}

// dropFromCache empties the host's cache of a file that has been synced.
func dropFromCache(path string) error {
	return withFile(path, unix.O_RDONLY, func(fd int) error { return unix.Fadvise(fd, 0, 0, unix.FADV_DONTNEED) })
}

// withEngine opens an image as a library.
func withEngine(image string, use func(*fsys.Engine) error) (err error) {
	dev, err := disk.OpenFile(image, disk.FileOptions{})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, dev.Close()) }()
	e, err := fsys.Open(dev, fsys.Options{})
	if err != nil {
		return err
	}
	return errors.Join(use(e), e.Close())
}
