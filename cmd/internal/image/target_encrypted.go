package image

import (
	"bytes"
	"fmt"
	"syscall"
	"time"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/disk/luks"
	"github.com/inodefs/inodefs/mkfs"
)

// beatWatch is long enough for a writer to renew its claim twice.
const beatWatch = 2500 * time.Millisecond

// encrypts reports whether a new volume is to be encrypted.
func (f *Flags) encrypts() bool { return f.Encrypt || f.Key.Flag() != "" }

// overhead returns how much more than its volume a new image takes.
func (f *Flags) overhead() int64 {
	if f.encrypts() {
		return luks.HeaderSize
	}
	return 0
}

// volumeSize returns the size of the volume that fills so many bytes.
func (f *Flags) volumeSize(room int64) int64 {
	if !f.encrypts() || room == 0 {
		return room
	}
	return max(room-f.overhead(), layout.MinBlocks*layout.BlockSize)
}

// checkUnused is checkUnclaimed for any part. The claim of an encrypted volume cannot
// be read without the key, but can be seen to change.
func checkUnused(dev *Device, force bool) (encrypted bool, _ error) {
	container, _ := dev.findContainer() // one that cannot be opened has no writer of ours
	if container == nil && !luks.Marked(dev) {
		return false, checkUnclaimed(dev.Device)
	}
	if container == nil || !force {
		return true, nil
	}
	look := func() []byte {
		start := make([]byte, (1+layout.ClaimBlocks)*layout.BlockSize)
		if _, err := dev.ReadAt(start, container.Info().HeaderSize); err != nil {
			return nil // a bad sector is no reason not to format
		}
		return start
	}
	before := look()
	if time.Sleep(beatWatch); !bytes.Equal(look(), before) {
		return true, fmt.Errorf("another program is writing it; unmount it or let that finish: %w", syscall.EBUSY)
	}
	return true, nil
}

// makeVolumeRoom returns the device for a volume of the given size, in a new container
// if it is to be encrypted.
func (t *Target) makeVolumeRoom(size int64) (disk.Device, error) {
	if t.flags.encrypts() {
		size -= size % layout.BlockSize // or the container would need small sectors
		if part, err := t.flags.selectPart(t.whole, false); err == nil && t.file == nil && part.Info().Size < size+luks.HeaderSize {
			return nil, fmt.Errorf("its %s are too few for a volume of %s and an encryption header of %s",
				cli.FormatSize(part.Info().Size), cli.FormatSize(size), cli.FormatSize(luks.HeaderSize))
		}
	}
	room, err := t.makeRoom(size + t.flags.overhead())
	if err != nil || !t.flags.encrypts() && !t.WasEncrypted {
		return room, err
	}
	// A container ends where its device does, however small the volume in it.
	part, err := t.flags.selectPart(t.whole, false)
	if err != nil {
		return nil, err
	}
	if !t.flags.encrypts() {
		return room, luks.Erase(part.Device)
	}
	if !t.ownsFile() { // which has just been emptied
		if err := mkfs.Erase(part.Device); err != nil {
			return nil, err
		}
	}
	data, err := luks.Format(part.Device, t.passphrase, t.flags.Cost)
	if err != nil {
		return nil, err
	}
	return disk.NewWindow(data, 0, size)
}
