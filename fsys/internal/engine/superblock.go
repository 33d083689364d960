package engine

import "github.com/inodefs/inodefs/disk/layout"

// Superblock returns a copy of the volume's superblock.
func (e *Engine) Superblock() *layout.Superblock {
	var sb layout.Superblock
	e.cache.Locked(func() { sb = *e.sb })
	return &sb
}

// SetLabel changes the label that [Engine.Superblock] gives, durably. The error wraps
// EINVAL for one that is longer than layout.MaxLabel or holds a NUL.
func (e *Engine) SetLabel(label string) error {
	if err := layout.CheckLabel(label); err != nil {
		return err
	}
	e.snapshotting.Lock()
	defer e.snapshotting.Unlock()
	var err error
	if e.cache.Locked(func() { err = e.admit(toRead) }); err != nil {
		return err
	}
	if err := e.writable(); err != nil {
		return err
	}
	return e.republish(func(sb *layout.Superblock) { sb.Label = label })
}

// republish changes both superblocks, the copy first. It writes nothing if edit
// changes nothing.
func (e *Engine) republish(edit func(*layout.Superblock)) error {
	e.commitMu.Lock()
	defer e.commitMu.Unlock()
	next := e.published
	switch edit(&next); {
	case next == e.published:
		return nil
	case e.opts.ReadOnly:
		return e.writable()
	case e.log == nil:
		return errClosed
	}
	next.Sequence++
	if err := next.WriteCopies(e.dev, next.Last(), 0); err != nil {
		return err
	}
	e.published = next
	e.cache.Locked(func() {
		e.sb.Sequence, e.sb.Features.Required, e.sb.Label = next.Sequence, next.Features.Required, next.Label
	})
	return nil
}
