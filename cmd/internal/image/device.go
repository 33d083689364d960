// Package image turns a command's IMAGE argument, and the flags that go with
// it, into a device or an open volume.
//
// It reaches an image that a mount or a server holds through that process. It refuses
// one that any other program is using, and says which; it waits for one that is being
// closed. Each of its errors begins with the image's name and, where there is one,
// ends with the way out.
package image

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/spf13/pflag"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/holder"
	"github.com/inodefs/inodefs/cmd/internal/passphrase"
	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/luks"
)

// Flags say where in an image the volume lies, and how to get its passphrase if it has
// one. The zero value is all of the image, and asks the user.
type Flags struct {
	Offset cli.Size

	Partition, Subpartition Slot       // of the disk that begins at Offset
	SectorSize              SectorSize // of that disk; zero to find out

	Snapshot SnapshotName // to read in place of the volume

	Key passphrase.Source

	// Sealed makes an encrypted image give a *SealedError, with no passphrase asked for.
	Sealed bool

	// Encrypt says that a new volume is to be encrypted, as it also is if Key has a flag.
	Encrypt bool
	Cost    luks.Cost

	exclusive bool // see Hold
}

// Register adds the flags to a command's.
func (f *Flags) Register(flags *pflag.FlagSet) {
	flags.Var(&f.Offset, "offset", "where in the image the volume begins")
	flags.Var(&f.Partition, "partition", "use this partition of an MBR or GPT, counting from 0")
	flags.Var(&f.Subpartition, "subpartition", "use this MINIX subpartition or logical partition of it")
	flags.Var(&f.SectorSize, "sector-size", "the partition table counts in sectors of this many bytes")
	f.Key.Register(flags, "", "the passphrase of an encrypted image")
}

// A Device is the part of an image that the flags select, decrypted.
type Device struct {
	disk.Device

	// Whole is the image that the part lies in. The two are equal unless a flag
	// selects a part or it is encrypted. Closing the Device closes it.
	Whole disk.Device

	// Choices are the partition and the subpartition that were selected.
	Choices []Choice

	encryption

	disk disk.Device // what partition tables count from
}

// OpenDevice opens an image, whatever it holds.
func (f *Flags) OpenDevice(name string, opts disk.FileOptions) (*Device, error) {
	whole, err := f.openWhole(name, opts)
	if err != nil {
		return nil, err
	}
	part, err := f.selectPart(whole, opts.ReadOnly)
	if err == nil {
		err = f.decrypt(name, part)
	}
	if err != nil {
		_ = whole.Close() // nothing was written
		return nil, Explain(name, err)
	}
	return part, nil
}

// openWhole opens the storage that name stands for.
func (f *Flags) openWhole(name string, opts disk.FileOptions) (disk.Device, error) {
	// What a crash leaves is known only for blocks that are made of whole sectors.
	if !opts.ReadOnly && f.Offset%disk.SectorSize != 0 {
		return nil, cli.Usagef("a volume at --offset %d can only be read; to be written it must begin at a multiple of %d", f.Offset, disk.SectorSize)
	}
	if IsRemote(name) {
		return openRemote(name, opts.ReadOnly)
	}
	file, err := openWhenFree(name, opts)
	switch {
	case err == nil && !opts.ReadOnly && !f.exclusive && marked(name, (*holder.Image).AnySnapshotMarked):
		_ = file.Close() // a snapshot's reader is about to take it again
		return nil, f.inUse(name)
	case err == nil:
		return file, nil
	case errors.Is(err, disk.ErrLocked):
		return nil, f.inUse(name)
	case errors.Is(err, fs.ErrNotExist) && !opts.Create:
		return nil, fmt.Errorf("%s: %w; 'inodefs mkfs' makes an image", name, errors.Unwrap(err))
	}
	return nil, err
}

// selectPart narrows a device to what the flags select.
func (f *Flags) selectPart(whole disk.Device, readOnly bool) (d *Device, err error) {
	d = &Device{Device: whole, Whole: whole}
	if off, size := int64(f.Offset), whole.Info().Size; off > size {
		return nil, fmt.Errorf("--offset %d is past the end of its %d bytes", off, size)
	} else if off > 0 {
		if d.Device, err = disk.NewWindow(whole, off, size-off); err != nil {
			return nil, err
		}
	}
	return d, f.selectPartition(d, readOnly)
}

// MarkClosing makes other commands wait for the image instead of failing. A
// holder that others cannot wait for in any other way, such as a daemon, calls
// it the moment it knows that it will close.
func (d *Device) MarkClosing() {
	if file, ok := d.Whole.(*disk.File); ok {
		file.MarkClosing()
	}
}
