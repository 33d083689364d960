//go:build linux

package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/fsys"
)

// A tree is directories side by side, each with as many files of one size.
type tree struct {
	name              string
	dirs, files, size int
}

func (t tree) dirName(d int) string { return fmt.Sprintf("%s/%04d", t.name, d) }

func (t tree) file(d, f int) file {
	return file{fmt.Sprintf("%s/sample-%07d", t.dirName(d), f), t.size, pattern(d*t.files + f)}
}

func (t tree) create(dir string) error {
	for d := range t.dirs {
		if err := os.MkdirAll(dir+"/"+t.dirName(d), 0o755); err != nil {
			return err
		}
		for f := range t.files {
			if err := t.file(d, f).write(dir); err != nil {
				return err
			}
		}
	}
	return nil
}

// walk lists each directory and then visits its files, as find and tar do.
func (t tree) walk(dir string, visit func(f file, dir string) error) error {
	for d := range t.dirs {
		entries, err := os.ReadDir(dir + "/" + t.dirName(d))
		if err != nil {
			return err
		}
		if len(entries) != t.files {
			return fmt.Errorf("%s lists %d files, not %d", t.dirName(d), len(entries), t.files)
		}
		for f := range t.files {
			if err := visit(t.file(d, f), dir); err != nil {
				return err
			}
		}
	}
	return nil
}

func (t tree) read(dir string) error { return t.walk(dir, file.read) }

func (t tree) stat(dir string) error {
	return t.walk(dir, func(f file, dir string) error {
		var st unix.Stat_t
		if err := unix.Lstat(dir+"/"+f.name, &st); err != nil || st.Size != int64(f.size) {
			return errors.Join(fmt.Errorf("%s has %d bytes, not %d", f.name, st.Size, f.size), err)
		}
		return nil
	})
}

func (t tree) remove(dir string) error { return os.RemoveAll(dir + "/" + t.name) }

// inParallel returns a workload that does the same to several trees at once.
func (t tree) inParallel(copies int, do func(tree, string) error) func(dir string) error {
	return func(dir string) error {
		errs := make([]error, copies)
		var group sync.WaitGroup
		for i := range copies {
			group.Go(func() { errs[i] = do(tree{fmt.Sprint(t.name, i), t.dirs, t.files, t.size}, dir) })
		}
		group.Wait()
		return errors.Join(errs...)
	}
}

// goSource returns a large tree of real files.
func goSource() (string, error) {
	root, err := exec.Command("go", "env", "GOROOT").Output()
	return strings.TrimSpace(string(root)) + "/src", err
}

// createIn makes a tree of empty files with no mount.
func (t tree) createIn(e *fsys.Engine) error {
	root := fsys.NewFS(e)
	for d := range t.dirs {
		if err := root.MkdirAll(t.dirName(d), 0o755); err != nil {
			return err
		}
		for f := range t.files {
			if err := root.WriteFile(t.file(d, f).name, nil, 0o644); err != nil {
				return err
			}
		}
	}
	return nil
}
