package fsys

import (
	"syscall"
	"time"

	"github.com/inodefs/inodefs/disk/layout"
)

// SetAttr implements Volume.
func (e *Engine) SetAttr(ino Ino, change Change) (Attr, error) {
	switch {
	case change.Fields&^knownChangeFields != 0:
		return Attr{}, syscall.EINVAL
	case change.Fields&ChangeSize == 0:
		a, _, err := e.applyChange(ino, &change, 0)
		return a, err
	case change.Size < 0:
		return Attr{}, syscall.EINVAL
	}
	defer e.files.lock(ino).unlock()
	file, err := e.beginChange(ino)
	if err == nil && change.Size > file.size {
		err = e.zeroTail(ino, file)
	}
	if err != nil {
		return Attr{}, err
	}

	// The first step makes the whole change, and frees as much as it can hold.
	a, trimming, err := e.applyChange(ino, &change, freeBudget)
	if tooMuch(err) {
		a, trimming, err = e.applyChange(ino, &change, 0)
	}
	if err != nil || !trimming {
		return a, err
	}
	// The change is made, so no error may now say otherwise. What cannot be freed
	// stays on the orphan list, and the cause is reported.
	_ = e.freeInSteps(ino, (*inode).trim)
	if trimmed, err := e.GetAttr(ino); err == nil {
		a = trimmed
	}
	return a, nil
}

// applyChange makes a change in one step, and reports whether that leaves blocks
// past the size to be freed.
func (e *Engine) applyChange(ino Ino, c *Change, budget int) (a Attr, trimming bool, err error) {
	a, err = e.updateInode(func(tx *tx) (*inode, error) {
		in, err := tx.inode(ino)
		if err != nil {
			return nil, err
		}
		in.changed()
		if c.Fields&ChangeSize != 0 {
			if err := in.resize(uint64(c.Size), budget); err != nil {
				return nil, err
			}
		}
		trimming = in.Flags&layout.Trimming != 0
		in.setTimes(c)
		return in, in.setOwnership(c)
	})
	return a, trimming, err
}

// resize sets a regular file's size. Unless it grows, the blocks past its end are
// to be freed, reserved ones too.
func (in *inode) resize(size uint64, budget int) (err error) {
	grows := size > in.Size
	in.Size = size
	in.modified()
	switch {
	case grows:
	case size == 0 && in.inline():
		in.dropInline()
	case in.inline():
		clear(in.Data[min(size, layout.InlineSize):])
	default:
		in.Flags |= layout.Trimming
		_, err = in.trim(budget)
	}
	return err
}

func (in *inode) setTimes(c *Change) {
	set := func(field ChangeFields, to *layout.Time, from time.Time) {
		if c.Fields&field != 0 {
			*to = layout.TimeOf(from)
		}
	}
	set(ChangeAtime, &in.Atime, c.Atime)
	set(ChangeMtime, &in.Mtime, c.Mtime)
	set(ChangeCtime, &in.Ctime, c.Ctime)
	set(ChangeBtime, &in.Btime, c.Btime)
}

// setOwnership changes who has the inode, and what others may do with it.
func (in *inode) setOwnership(c *Change) error {
	if c.Fields&ChangeUID != 0 {
		in.UID = c.UID
	}
	if c.Fields&ChangeGID != 0 {
		in.GID = c.GID
	}
	if c.Fields&ChangeDropSetID != 0 {
		in.dropSetID()
	}
	if c.Fields&ChangeMode != 0 {
		if err := in.chmod(c.Mode); err != nil {
			return err
		}
	}
	if c.Fields&(ChangeUID|ChangeGID|ChangeSize) != 0 && !in.mode().IsDir() {
		return in.dropCapabilities()
	}
	return nil
}

func (in *inode) dropSetID() { in.Mode = uint16(in.mode().WithoutSetID(true)) }

func (in *inode) dropCapabilities() error { return in.removeXattr("security.capability") }
