package image

import (
	"fmt"
	"syscall"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/mkfs"
)

// Reformat replaces the volume with an empty one of the same size, label and
// number of inodes, whose root has the same owner and mode. The device is held
// throughout, and nothing else may use v meanwhile. The old v.Volume is closed,
// so views must be made of that field and not of v.
func (v *Volume) Reformat() error {
	name := v.name
	old, ok := v.Volume.(*fsys.Engine)
	if !ok || !v.Writable() {
		return fmt.Errorf("%s: %w", name, syscall.EROFS)
	}
	sb := old.Superblock()
	opts := DefaultOptions()
	opts.Label, opts.Inodes = sb.Label, sb.Inodes
	if root, err := old.GetAttr(fsys.RootIno); err == nil { // damage is a reason to format
		opts.UID, opts.GID, opts.Mode = root.UID, root.GID, root.Mode&fsys.PermMask
	}
	place, err := disk.NewWindow(v.Device.Device, 0, layout.Addr(sb.Blocks).Offset())
	if err != nil {
		return Explain(name, err)
	}
	shared := v.sharing.hangUp()
	if err := old.Close(); err != nil {
		return Explain(name, err)
	}
	if err := mkfs.Format(place, opts); err != nil {
		return Explain(name, err)
	}
	fresh, err := fsys.Open(v.Device.Device, v.options)
	if err != nil {
		return Explain(name, err)
	}
	if v.Volume = fresh; shared {
		v.Share(v.sharing.settle)
	}
	return nil
}
