package fsys

import (
	"errors"
	"strings"
	"syscall"

	"github.com/inodefs/inodefs/fsys/internal/volume"
)

// maxFollowed is how many symbolic links one path may pass through, as in Linux.
const maxFollowed = 40

// A lastLink says what to do when a path ends in a symbolic link.
type lastLink bool

const (
	followLink lastLink = true
	keepLink   lastLink = false
)

// A place is where a path leads: a name, which need not exist, in a directory
// that the user may search.
type place struct {
	dir   pinned
	name  string // empty if the path is the root's
	slash bool   // the path ends in a slash, so it must be a directory's
}

// ordinary reports whether the name is one that can be made and removed.
func (p place) ordinary() bool { return p.name != "" && !volume.IsDots(p.name) }

// locate resolves all of path but its last name.
func (c *viewCall) locate(path string) (place, error) {
	c.followed = 0
	return c.locateFrom(c.cwd, path)
}

func (c *viewCall) locateFrom(start *pin, path string) (place, error) {
	switch {
	case path == "":
		return place{}, syscall.ENOENT
	case strings.ContainsRune(path, 0):
		return place{}, syscall.EINVAL
	case path[0] == '/':
		start = nil
	}
	dir, err := c.refresh(start)
	if err != nil {
		return place{}, err
	}
	at := place{dir: dir}
	for name := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '/' }) {
		if at.name != "" {
			at.slash = true
			if _, at.dir, err = c.follow(at, false); err != nil {
				return place{}, err
			}
		}
		if err := c.permit(at.dir.Attr, maySearch); err != nil {
			return place{}, err
		}
		at.name = name
	}
	at.slash = strings.HasSuffix(path, "/")
	return at, nil
}

// find returns what is at a place, be it a symbolic link.
func (c *viewCall) find(at place) (pinned, error) {
	if at.name == "" || at.name == "." {
		return at.dir, nil
	}
	return c.adopt(c.volume.Lookup(at.dir.Ino, at.name))
}

// probe is find for a name that may be absent.
func (c *viewCall) probe(at place) (file pinned, exists bool, err error) {
	file, err = c.find(at)
	if errors.Is(err, syscall.ENOENT) {
		return pinned{}, false, nil
	}
	return file, err == nil, err
}

// follow returns the first thing that is not a symbolic link on the way from a
// place, and where that is. last says that the place ends the caller's path.
func (c *viewCall) follow(at place, last bool) (place, pinned, error) {
	for {
		file, err := c.find(at)
		if err != nil {
			return at, pinned{}, err
		}
		if file.Mode.Type() != TypeSymlink {
			if at.slash && !file.Mode.IsDir() {
				return at, pinned{}, syscall.ENOTDIR
			}
			return at, file, nil
		}
		if at, err = c.through(at, file, last); err != nil {
			return at, pinned{}, err
		}
	}
}

// through returns the place that the symbolic link at a place points to.
func (c *viewCall) through(at place, link pinned, last bool) (place, error) {
	if c.followed++; c.followed > maxFollowed {
		return place{}, syscall.ELOOP
	}
	if last && c.protectSymlinks && c.mayBePlanted(at.dir.Attr, link.Attr) {
		return place{}, syscall.EACCES
	}
	target, err := c.volume.Readlink(link.Ino)
	if err != nil {
		return place{}, err
	}
	next, err := c.locateFrom(at.dir.pin, target)
	next.slash = next.slash || at.slash
	return next, err
}

// resolve returns the file that path names.
func (c *viewCall) resolve(path string, link lastLink) (pinned, error) {
	at, err := c.locate(path)
	if err != nil {
		return pinned{}, err
	}
	if link == keepLink && !at.slash {
		return c.find(at)
	}
	_, file, err := c.follow(at, true)
	return file, err
}

// onPath returns a step that resolves path and acts on the file.
func onPath(path string, link lastLink, act func(*viewCall, pinned) error) func(*viewCall) error {
	return func(c *viewCall) error {
		file, err := c.resolve(path, link)
		if err != nil {
			return err
		}
		return act(c, file)
	}
}
