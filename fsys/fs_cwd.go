package fsys

import (
	"io/fs"
	"path"
	"slices"
	"strings"
	"syscall"
)

// Chdir changes the view's working directory. The view stays in the directory
// if that is moved.
func (f *FS) Chdir(name string) error {
	var left *pin
	err := f.inspect(onPath(name, followLink, func(c *viewCall, dir pinned) error {
		if !dir.Mode.IsDir() {
			return syscall.ENOTDIR
		}
		if err := c.permit(dir.Attr, maySearch); err != nil {
			return err
		}
		f.mu.Lock()
		defer f.mu.Unlock()
		if f.closed {
			return fs.ErrClosed
		}
		left, f.settings.cwd = f.settings.cwd, dir.pin.share()
		return nil
	}))
	left.release()
	return pathError("chdir", name, err)
}

// Getwd returns the absolute path of the working directory, or ENOENT if that
// has been removed.
func (f *FS) Getwd() (string, error) {
	var names []string
	err := f.inspect(func(c *viewCall) error {
		dir, err := c.refresh(c.cwd)
		if err == nil {
			names, err = c.namesOf(dir)
		}
		return err
	})
	if err != nil {
		return "", pathError("getwd", ".", err)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.settings.cwdPath = names
	return "/" + strings.Join(names, "/"), nil
}

// Realpath returns the absolute path, free of symbolic links, of a file that exists.
func (f *FS) Realpath(name string) (string, error) {
	var resolved string
	err := f.inspect(func(c *viewCall) error {
		at, err := c.locate(name)
		if err != nil {
			return err
		}
		if at, _, err = c.follow(at, true); err != nil {
			return err
		}
		names, err := c.namesOf(at.dir)
		if err == nil {
			resolved = path.Join("/", path.Join(names...), at.name)
		}
		return err
	})
	return resolved, pathError("realpath", name, err)
}

// lineage returns the directories from the root down to dir, both included.
func (c *viewCall) lineage(dir pinned) ([]Ino, error) {
	line := []Ino{dir.Ino}
	seen := map[Ino]bool{}
	for dir.Ino != RootIno {
		if dir.Links == 0 {
			return nil, syscall.ENOENT
		}
		if seen[dir.Ino] {
			return nil, syscall.EIO // only damage makes a directory its own ancestor
		}
		seen[dir.Ino] = true
		var err error
		if dir, err = c.find(place{dir: dir, name: ".."}); err != nil {
			return nil, err
		}
		line = append(line, dir.Ino)
	}
	slices.Reverse(line)
	return line, nil
}

// namesOf returns the names that lead from the root to dir.
func (c *viewCall) namesOf(dir pinned) ([]string, error) {
	line, err := c.lineage(dir)
	if err != nil {
		return nil, err
	}
	names := make([]string, len(line)-1)
	copy(names, c.cwdPath)
	for i, guess := range names {
		if names[i], err = c.nameIn(line[i], line[i+1], guess); err != nil {
			return nil, err
		}
	}
	return names, nil
}

// nameIn returns child's name in dir. A right guess saves reading the directory.
func (c *viewCall) nameIn(dir, child Ino, guess string) (string, error) {
	if guess != "" {
		if file, err := c.adopt(c.volume.Lookup(dir, guess)); err == nil && file.Ino == child {
			return guess, nil
		}
	}
	name := ""
	err := c.volume.ReadDir(dir, 0, func(e DirEntry) bool {
		if e.Ino == child {
			name = e.Name
		}
		return name == ""
	})
	if err == nil && name == "" {
		err = syscall.ENOENT
	}
	return name, err
}
