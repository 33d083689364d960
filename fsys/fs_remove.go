package fsys

import (
	"cmp"
	"errors"
	"syscall"
)

// Remove removes a file or an empty directory.
func (f *FS) Remove(name string) error {
	return pathError("remove", name, f.alter(onPlace(name, (*viewCall).remove)))
}

// Unlink removes a name that is not a directory's.
func (f *FS) Unlink(name string) error {
	return pathError("unlink", name, f.alter(onPlace(name, (*viewCall).unlink)))
}

// Rmdir removes an empty directory.
func (f *FS) Rmdir(name string) error {
	return pathError("rmdir", name, f.alter(onPlace(name, (*viewCall).rmdir)))
}

// onPlace returns a step that acts on the place that path names.
func onPlace(path string, act func(*viewCall, place) error) func(*viewCall) error {
	return func(c *viewCall) error {
		at, err := c.locate(path)
		if err != nil {
			return err
		}
		return act(c, at)
	}
}

func (c *viewCall) remove(at place) error {
	victim, err := c.find(at)
	switch {
	case err != nil:
		return err
	case victim.Mode.IsDir():
		return c.rmdir(at)
	}
	return c.unlink(at)
}

func (c *viewCall) unlink(at place) error {
	victim, err := c.find(at)
	switch {
	case err != nil:
		return err
	case !at.ordinary(), at.slash && victim.Mode.IsDir():
		return syscall.EISDIR
	case at.slash:
		return syscall.ENOTDIR
	}
	if err := c.permitRemove(at.dir.Attr, victim.Attr); err != nil {
		return err
	}
	return c.volume.Unlink(at.dir.Ino, at.name)
}

func (c *viewCall) rmdir(at place) error {
	switch at.name {
	case "":
		return syscall.EBUSY
	case ".":
		return syscall.EINVAL
	case "..":
		return syscall.ENOTEMPTY
	}
	victim, err := c.find(at)
	if err != nil {
		return err
	}
	if err := c.permitRemove(at.dir.Attr, victim.Attr); err != nil {
		return err
	}
	return c.volume.Rmdir(at.dir.Ino, at.name)
}

// RemoveAll removes a file, or a directory with all that is in it. It removes
// what it can and returns the first error; a name that does not exist is none.
// It works on the directories that it has entered, not on their paths, so that
// a symbolic link put in the place of one leads it nowhere else.
func (f *FS) RemoveAll(name string) error {
	r := treeRemoval{view: f, entered: map[Ino]bool{}}
	err := f.alter(onPlace(name, func(c *viewCall, at place) error {
		if !at.ordinary() {
			return syscall.EINVAL
		}
		return r.removeOrEnter(c, at)
	}))
	r.note(name, err)
	for len(r.stack) > 0 {
		r.advance()
	}
	return r.first
}

// A treeRemoval is a RemoveAll under way. Each name takes a step of its own, so
// that other views are not kept waiting.
type treeRemoval struct {
	view    *FS
	stack   []*emptying
	entered map[Ino]bool // what is on the stack
	first   error
}

// An emptying is a directory whose entries are being removed.
type emptying struct {
	parent, dir *pin
	name        string // in parent
	shown       string // in messages
	pending     []DirEntry
	position    uint64
}

// removeOrEnter removes what is at a place, or else pushes it to be emptied.
func (r *treeRemoval) removeOrEnter(c *viewCall, at place) error {
	refusal := c.remove(at)
	if refusal == nil {
		return nil
	}
	dir, err := c.find(at)
	if err != nil || !dir.Mode.IsDir() || r.entered[dir.Ino] {
		return refusal
	}
	if err := c.permit(dir.Attr, mayRead|maySearch); err != nil {
		return err
	}
	r.entered[dir.Ino] = true
	r.stack = append(r.stack, &emptying{parent: at.dir.pin.share(), dir: dir.pin.share(), name: at.name})
	return nil
}

// advance deals with the deepest directory's next entry, or with the directory
// itself once there is none.
func (r *treeRemoval) advance() {
	const batch = 256
	top := r.stack[len(r.stack)-1]
	var listErr error
	if len(top.pending) == 0 {
		top.pending, listErr = listEntries(r.view.volume, top.dir.number(), &top.position, batch)
	}
	if len(top.pending) > 0 {
		name := top.pending[0].Name
		top.pending = top.pending[1:]
		r.note(name, r.in(top.dir, name, r.removeOrEnter))
		return
	}
	r.stack = r.stack[:len(r.stack)-1]
	delete(r.entered, top.dir.number())
	r.note(top.shown, cmp.Or(listErr, r.in(top.parent, top.name, (*viewCall).rmdir)))
	top.dir.release()
	top.parent.release()
}

func (r *treeRemoval) in(dir *pin, name string, act func(*viewCall, place) error) error {
	return r.view.alter(func(c *viewCall) error {
		at, err := c.locateFrom(dir, name)
		if err != nil {
			return err
		}
		return act(c, at)
	})
}

// note records the outcome for a name in the directory that was deepest.
func (r *treeRemoval) note(name string, err error) {
	if n := len(r.stack); n > 0 && r.stack[n-1].shown == "" {
		r.stack[n-1].shown = name // it has just been entered
	}
	if r.first != nil || err == nil || errors.Is(err, syscall.ENOENT) {
		return
	}
	var path []byte
	for _, e := range r.stack {
		path = append(append(path, e.shown...), '/')
	}
	r.first = pathError("remove", string(path)+name, err)
}
