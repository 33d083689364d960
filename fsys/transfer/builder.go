package transfer

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
)

// A place is a file of a destination, on the host or in a volume. No method
// follows a symbolic link, and every name is one component.
type place interface {
	lookup(name string) (place, error)
	create(name string, spec fsys.Spec) (place, error) // the name must be free
	link(name string, to place) error                  // likewise
	rename(from, to string) error
	remove(name string) error

	// attr returns the mode and owner that the file had when it was found or made.
	attr() fsys.Attr
	writeAt(p []byte, off int64) error
	setAttr(fsys.Change) error
	hasXattr(name string) bool
	setXattr(name string, value []byte) error
	removeXattr(name string) error

	// release ends the use of the place, and reports a write that failed late.
	release() error
}

// A builder is the sink that makes a tree of places.
type builder struct {
	opts     *Options
	base     level  // the directory that holds the top, or is it
	topName  string // the top's name in base, or "."
	topPath  string // for messages
	wantsDir bool   // the path is new and ends in a slash, so only a directory may become it
	levels   []level
	warned   map[string]bool // the extended attributes that Warn has heard of
}

// A level is a directory that the builder is in. Its own attributes wait until
// it is left, since adding to it would change its times, its mode may forbid
// adding, and its default ACL would spread.
type level struct {
	place
	entry    *entry // nil if its attributes are to stay
	existed  bool
	inherits bool // it has a default ACL
}

func existingLevel(dir place) level {
	return level{place: dir, existed: true, inherits: dir.hasXattr(layout.ACLDefault)}
}

// newBuilder builds under a name in base, which locate found for a path to be
// the directory dir.
func newBuilder(base place, name, path, dir string, opts *Options) *builder {
	b := &builder{opts: opts, base: existingLevel(base), topName: name, topPath: path, warned: map[string]bool{}}
	if dir == path {
		b.topPath = below(path, name)
	} else {
		b.wantsDir = strings.HasSuffix(path, "/")
	}
	return b
}

// parent returns the directory that an entry goes into, and its name there.
func (b *builder) parent(e *entry) (level, string) {
	if e.depth == 0 {
		return b.base, b.topName
	}
	return b.levels[len(b.levels)-1], e.name
}

func (b *builder) fail(e *entry, err error) error { return pathError(below(b.topPath, e.path), err) }

func (b *builder) enter(e *entry) error {
	parent, name := b.parent(e)
	if e.implied && b.opts.Owner == nil {
		e.UID, e.GID = parent.attr().UID, parent.attr().GID
	}
	if name != "." {
		made, err := b.create(parent, name, e)
		if err == nil {
			b.levels = append(b.levels, level{place: made, entry: e})
			return nil
		}
		if !errors.Is(err, fs.ErrExist) {
			return b.fail(e, err)
		}
	}
	found, err := parent.lookup(name)
	if err != nil {
		return b.fail(e, err)
	}
	if !found.attr().Mode.IsDir() {
		_ = found.release() // nothing was written
		return b.fail(e, fmt.Errorf("it is in the way of a directory: %w", syscall.ENOTDIR))
	}
	dir := existingLevel(found)
	if !e.implied {
		dir.entry = e
		if mode := found.attr().Mode; mode&0o700 != 0o700 {
			// An earlier copy left it read-only. If that stays, what is added will say so.
			_ = found.setAttr(fsys.Change{Fields: fsys.ChangeMode, Mode: mode | 0o700})
		}
	}
	b.levels = append(b.levels, dir)
	return nil
}

func (b *builder) leave() error {
	dir := b.levels[len(b.levels)-1]
	b.levels = b.levels[:len(b.levels)-1]
	if dir.entry == nil {
		return dir.release()
	}
	err := b.setAttributes(dir.place, dir.entry)
	if dir.existed && errors.Is(err, fs.ErrPermission) {
		err = nil // another's directory, such as /tmp, takes files but not attributes
	}
	return b.fail(dir.entry, cmp.Or(err, dir.release()))
}

func (b *builder) add(e *entry) error {
	if e.depth == 0 && b.wantsDir {
		return b.fail(e, fmt.Errorf("there is no such directory: %w", syscall.ENOENT))
	}
	parent, name := b.parent(e)
	made, err := b.makeFile(parent, name, e)
	if made || !errors.Is(err, fs.ErrExist) {
		return err
	}
	if err := checkReplaceable(parent, name, e); err != nil {
		return b.fail(e, err)
	}
	temporary := ".inodefs-" + rand.Text()
	if _, err := b.makeFile(parent, temporary, e); err != nil {
		return err
	}
	if err = parent.rename(temporary, name); err != nil || e.linkTo != "" {
		_ = parent.remove(temporary) // a rename between two names of one file leaves both
	}
	return b.fail(e, err)
}

func checkReplaceable(parent place, name string, e *entry) error {
	old, err := parent.lookup(name)
	if err != nil {
		return err
	}
	switch kind := old.attr().Mode.Type(); {
	case kind == fsys.TypeDir:
		err = syscall.EISDIR
	case kind != fsys.TypeRegular && kind != fsys.TypeSymlink && kind != e.Mode.Type() && e.linkTo == "":
		err = fmt.Errorf("a special file is not replaced by one of another kind: %w", syscall.EEXIST)
	}
	return cmp.Or(err, old.release())
}

// makeFile makes anything but a directory, whole or not at all. It reports
// whether it got as far as taking the name.
func (b *builder) makeFile(parent level, name string, e *entry) (bool, error) {
	if e.linkTo != "" {
		err := b.link(parent, name, e.linkTo)
		return err == nil, b.fail(e, err)
	}
	file, err := b.create(parent, name, e)
	if err != nil {
		return false, b.fail(e, err)
	}
	if e.Mode.IsRegular() {
		err = e.data(func(d *data) error { return b.fill(file, d) })
	}
	if err == nil {
		err = b.fail(e, b.setAttributes(file, e))
	}
	if err = cmp.Or(err, b.fail(e, file.release())); err != nil {
		_ = parent.remove(name) // the first error is the one to tell
	}
	return true, err
}

func (b *builder) fill(file place, d *data) error {
	var size int64
	err := d.writeTo(func(p []byte, off int64) error {
		size = off + int64(len(p))
		return b.fail(d.entry, file.writeAt(p, off))
	})
	if err != nil || size == d.entry.Size {
		return err
	}
	return b.fail(d.entry, file.setAttr(fsys.Change{Fields: fsys.ChangeSize, Size: d.entry.Size}))
}

// link gives one more name to the file at a path below the top. The path may
// come from the source, so it is walked a component at a time.
func (b *builder) link(parent place, name, path string) error {
	if len(b.levels) == 0 {
		return syscall.ENOENT
	}
	file := b.levels[0].place
	for step := range strings.SplitSeq(path, "/") {
		if !file.attr().Mode.IsDir() {
			return syscall.ENOTDIR
		}
		if err := vetName(step); err != nil {
			return err
		}
		next, err := file.lookup(step)
		if err != nil {
			return err
		}
		defer func() { _ = next.release() }() // nothing was written
		file = next
	}
	return parent.link(name, file)
}

// end gives the directories that a failure left open their attributes all the
// same, so that what was copied has its owner and can be reached.
func (b *builder) end(failure error) error {
	for len(b.levels) > 0 {
		failure = cmp.Or(failure, b.leave())
	}
	return cmp.Or(failure, b.base.release())
}
