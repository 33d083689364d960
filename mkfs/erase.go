package mkfs

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"syscall"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
)

// eraseSuperblocks leaves no volume on a device, unless it has one with a writer
// that the device's lock cannot see.
//
// It needs no claim of its own. A writer writes its claim and then reads the
// superblock; this erases the superblock and then reads the claim. At least one
// sees the other, and from then on there is no volume to come to.
func eraseSuperblocks(dev disk.Device, last layout.Addr) error {
	old, err := layout.ReadSuperblock(dev)
	if err != nil {
		return erase(dev, last, 0)
	}
	before := readClaims(dev, old)
	if err := refuseInUse(dev); err != nil {
		return err
	}
	// The copies go first: a volume opens without them, but not with one alone.
	if err := erase(dev, slices.Compact([]layout.Addr{last, old.Last(), 0})...); err != nil {
		return err
	}
	if bytes.Equal(readClaims(dev, old), before) {
		return nil
	}
	holder := layout.ReadHolder(dev, old)
	if holder == "" {
		return nil // it has left again
	}
	return cmp.Or(old.WriteCopies(dev, 0, old.Last()), fmt.Errorf("%s has just opened it: %w", holder, syscall.EBUSY))
}

func refuseInUse(dev disk.Device) error {
	old, err := fsys.Open(dev, fsys.Options{ReadOnly: true})
	switch {
	case err == nil:
		return old.Close()
	case errors.Is(err, syscall.EBUSY):
		return err
	}
	return nil
}

// readClaims returns nil if it cannot: a bad sector is no reason not to format.
func readClaims(dev disk.Device, sb *layout.Superblock) []byte {
	blocks := make([]byte, layout.ClaimBlocks*layout.BlockSize)
	if _, err := dev.ReadAt(blocks, sb.Claim.Start.Offset()); err != nil {
		return nil
	}
	return blocks
}

// erase zeroes blocks in turn, each durably before the next.
func erase(dev disk.Device, addrs ...layout.Addr) error {
	blank := make([]byte, layout.BlockSize)
	for _, addr := range addrs {
		if _, err := dev.WriteAt(blank, addr.Offset()); err != nil {
			return err
		}
		if err := dev.Flush(); err != nil {
			return err
		}
	}
	return nil
}
