package layout

import (
	"errors"
	"fmt"

	"github.com/inodefs/inodefs/disk"
)

// ReadSuperblock returns the superblock in force: the newer of the copies that
// are valid. If the first is not, the other is sought in the device's last block.
func ReadSuperblock(dev disk.Device) (*Superblock, error) {
	size := dev.Info().Size
	if size < BlockSize {
		return nil, tooShort(dev, size)
	}
	blocks := uint64(size / BlockSize)
	sb, err := ReadCopy(dev, 0)
	if errors.Is(err, ErrNewer) {
		return nil, err
	}
	// While a volume is being resized, the newer copy may be at either end.
	ends := []Addr{Addr(blocks - 1)}
	if sb != nil && sb.Blocks < blocks {
		ends = append(ends, sb.Last())
	}
	for _, addr := range ends {
		other, otherErr := ReadCopy(dev, addr)
		switch {
		case otherErr == nil && (sb == nil || other.UUID == sb.UUID && other.Sequence > sb.Sequence):
			sb = other
		case sb == nil && errors.Is(otherErr, ErrNewer):
			err = otherErr
		}
	}
	if sb == nil {
		return nil, err
	}
	if sb.Blocks > blocks {
		return nil, fmt.Errorf("%w: it has %d of its %d bytes", ErrTruncated, size, Addr(sb.Blocks).Offset())
	}
	return sb, nil
}

// tooShort tells the stump of an image from a small file of another kind.
func tooShort(dev disk.Device, size int64) error {
	if size == 0 {
		return fmt.Errorf("%w: it is empty", ErrNotImage)
	}
	b := make([]byte, BlockSize)
	if _, err := dev.ReadAt(b[:size], 0); err != nil {
		return err
	}
	if HasMagic(b) {
		return fmt.Errorf("%w: it has only %d bytes", ErrTruncated, size)
	}
	return ErrNotImage
}

// ReadCopy reads and decodes the one copy of the superblock at addr.
func ReadCopy(dev disk.Device, addr Addr) (*Superblock, error) {
	b := make([]byte, BlockSize)
	if _, err := dev.ReadAt(b, addr.Offset()); err != nil {
		return nil, fmt.Errorf("reading the superblock: %w", err)
	}
	return DecodeSuperblock(b, addr)
}

// WriteCopies writes the superblock at each address in turn, with a flush after
// each, so that a crash finds at most one of them in flight.
func (sb *Superblock) WriteCopies(dev disk.Device, addrs ...Addr) error {
	for _, addr := range addrs {
		if _, err := dev.WriteAt(sb.encode(addr), addr.Offset()); err != nil {
			return err
		}
		if err := dev.Flush(); err != nil {
			return err
		}
	}
	return nil
}
