package fsys

import (
	"bytes"
	"io"

	"github.com/inodefs/inodefs/fsys/internal/raw"
)

// Replace gives the file the contents of r in one step: other readers, and the
// volume after a crash, see the old contents or the new. The file keeps its
// inode, and so its owner, permissions, links and extended attributes.
//
// r may read the file itself. The volume needs room for both versions, and an
// error leaves the old. It is EFBIG if the two have more extents than one
// transaction can move. Long runs of zeros become holes.
func (f *File) Replace(r io.Reader) error {
	v, user := f.view.volume, f.view.user
	var draft Attr
	err := f.use("replace", mayWrite, func(Volume, Ino) (err error) {
		draft, err = v.CreateUnlinked(RootIno, Spec{Mode: TypeRegular, UID: user.UID, GID: user.GID})
		return err
	})
	if err != nil {
		return err
	}
	defer v.Forget(draft.Ino, 1)
	// The file is not in use while r is read, since r may use it.
	if err := fillDraft(v, draft.Ino, r); err != nil {
		return pathError("replace", f.name, err)
	}
	return f.step("replace", f.view.steps, func(c *viewCall, file pinned) error {
		// Setuid goes first, so that it is never seen on the new contents.
		if err := c.dropSetID(file.Attr); err != nil {
			return err
		}
		if err := v.SwapContents(file.Ino, draft.Ino); err != nil {
			return err
		}
		return f.syncIfAsked()
	})
}

// fillDraft copies r into an empty file.
func fillDraft(v Volume, draft Ino, r io.Reader) error {
	const chunkSize = 256 << 10
	var chunk bytes.Buffer
	for size := int64(0); ; {
		chunk.Reset()
		n, err := chunk.ReadFrom(io.LimitReader(r, chunkSize))
		if err != nil {
			return err
		}
		if !raw.AllZero(chunk.Bytes()) {
			if _, _, err := v.WriteAt(draft, chunk.Bytes(), size, 0); err != nil {
				return err
			}
		}
		if size += n; n < chunkSize {
			_, err := v.SetAttr(draft, Change{Fields: ChangeSize, Size: size})
			return err
		}
	}
}
