package engine

// Lookup implements Volume.
func (e *Engine) Lookup(dir Ino, name string) (a Attr, err error) {
	err = e.view(func(tx *tx) error {
		n, err := tx.findExisting(dir, name)
		if err == nil {
			a = n.child.attr()
			e.holds.take(a.Ino)
		}
		return err
	})
	return a, err
}

// Hold takes a hold on an inode by its number alone, as opening a file handle
// does, and returns its attributes. The error wraps ESTALE if no file that has a
// name has that number. [Attr.Generation] tells a later file from the one meant.
func (e *Engine) Hold(ino Ino) (a Attr, err error) {
	err = e.view(func(tx *tx) error {
		in, err := tx.inode(ino)
		switch {
		case err != nil:
			return err
		case in.Links == 0:
			return errNoInode
		}
		a = in.attr()
		e.holds.take(ino)
		return nil
	})
	return a, err
}

// Forget implements Volume. It frees an unlinked inode before it returns.
func (e *Engine) Forget(ino Ino, n uint64) {
	if e.holds.give(ino, n) {
		// An inode that cannot be freed stays an orphan, and the cause is reported.
		_ = e.reap(ino)
	}
}

// GetAttr implements Volume.
func (e *Engine) GetAttr(ino Ino) (a Attr, err error) {
	err = e.view(func(tx *tx) error {
		in, err := tx.inode(ino)
		if err == nil {
			a = in.attr()
		}
		return err
	})
	return a, err
}
