package image

import (
	"errors"
	"fmt"
	"syscall"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/disk/luks"
	"github.com/inodefs/inodefs/mkfs"
)

// Receiving returns the device to which the volume on src, from the image of that name,
// is to be copied. If that image is encrypted so is the copy, with the same header.
func (d *Destination) Receiving(f *Flags, name string, src *Device) (data disk.Device, err error) {
	if src.Container == nil && !d.WasEncrypted {
		return d.Device, nil
	}
	sb, err := layout.ReadSuperblock(src)
	if err != nil {
		return nil, err
	}
	size := layout.Addr(sb.Blocks).Offset()
	if src.Container != nil {
		size += src.Container.Info().HeaderSize
	}
	if err := d.makeRoom(size); err != nil {
		return nil, err
	}
	if src.Container == nil {
		return d.Device, luks.Erase(d.Device)
	}
	if err := mkfs.Erase(d.Device); err != nil {
		return nil, err
	}
	if IsRemote(name) { // whose server may admit only the one client
		return src.Container.CopyHeader(d.Device, src.key)
	}
	// src may come from the image's holder, and then has no file open to read the header from.
	err = f.withUnlocked(name, func(part *Device) error {
		container, err := luks.Load(part.Device)
		if err == nil {
			data, err = container.CopyHeader(d.Device, src.key)
		}
		return err
	})
	return data, err
}

// makeRoom comes before anything is erased, so that a device which is too small loses nothing.
func (d *Destination) makeRoom(size int64) error {
	has := d.Info().Size
	if has >= size {
		return nil
	}
	if file, ok := d.Device.(disk.Resizer); ok {
		if err := file.Resize(size); !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
	}
	return fmt.Errorf("the copy needs %d bytes, and its storage has a fixed size of %d: %w", size, has, syscall.ENOSPC)
}
