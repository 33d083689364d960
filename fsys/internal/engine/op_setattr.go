package engine

import (
	"syscall"
	"time"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/volume"
)

// SetAttr implements Volume.
func (e *Engine) SetAttr(ino Ino, change volume.Change) (Attr, error) {
	switch {
	case change.Fields&^volume.KnownChangeFields != 0:
		return Attr{}, syscall.EINVAL
	case change.Fields&volume.ChangeSize == 0:
		a, _, err := e.applyChange(ino, &change, 0)
		return a, err
	case change.Size < 0:
		return Attr{}, syscall.EINVAL
	}
	defer e.files.lock(ino).unlock()
	file, err := e.beginChange(ino)
	if err == nil {
		err = permitChange(file.flags, &change)
	}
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
func (e *Engine) applyChange(ino Ino, c *volume.Change, budget int) (a Attr, trimming bool, err error) {
	a, err = e.updateInode(func(tx *tx) (*inode, error) {
		in, err := tx.inode(ino)
		if err == nil {
			err = permitChange(in.flags(), c)
		}
		if err != nil {
			return nil, err
		}
		in.changed()
		if c.Fields&volume.ChangeSize != 0 {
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
	if in.modified(); !grows {
		in.tx.reserve = deleteReserve // for what snapshots need
	}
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

func (in *inode) setTimes(c *volume.Change) {
	set := func(field volume.ChangeFields, to *layout.Time, from time.Time) {
		if c.Fields&field != 0 {
			*to = layout.TimeOf(from)
		}
	}
	if c.Fields&volume.ChangeTouch != 0 {
		in.Atime, in.Mtime = in.tx.now(), in.tx.now()
	}
	set(volume.ChangeAtime, &in.Atime, c.Atime)
	set(volume.ChangeMtime, &in.Mtime, c.Mtime)
	set(volume.ChangeCtime, &in.Ctime, c.Ctime)
	set(volume.ChangeBtime, &in.Btime, c.Btime)
}

// setOwnership changes who has the inode, and what others may do with it.
func (in *inode) setOwnership(c *volume.Change) error {
	if c.Fields&volume.ChangeUID != 0 {
		in.UID = c.UID
	}
	if c.Fields&volume.ChangeGID != 0 {
		in.GID = c.GID
	}
	if c.Fields&volume.ChangeDropSetID != 0 {
		in.dropSetID()
	}
	if c.Fields&volume.ChangeMode != 0 {
		if err := in.chmod(c.Mode); err != nil {
			return err
		}
	}
	if c.Fields&(volume.ChangeUID|volume.ChangeGID|volume.ChangeSize) != 0 && !in.mode().IsDir() {
		return in.dropCapabilities()
	}
	return nil
}
