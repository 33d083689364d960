package mkfs

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
)

// Erase durably leaves no volume on a device, by zeroing its superblocks. As Format
// does, it refuses a volume that a writer is using, with EBUSY.
func Erase(dev disk.Device) error {
	blocks := dev.Info().Size / layout.BlockSize
	if blocks == 0 {
		return nil
	}
	return eraseSuperblocks(dev, layout.Addr(blocks-1))
}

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
	before, _ := layout.ReadClaims(dev, old) // bad sectors are no reason not to format
	if err := refuseInUse(dev); err != nil {
		return err
	}
	look := func() error {
		if now, _ := layout.ReadClaims(dev, old); slices.EqualFunc(now[:], before[:], bytes.Equal) {
			return nil
		}
		if holder := layout.ReadHolder(dev, old); holder != "" {
			return fmt.Errorf("%s %w", holder, errOpened)
		}
		return nil // it has left again
	}
	// The copies go first: a volume opens without them, but not with one alone.
	for _, addr := range slices.Compact([]layout.Addr{last, old.Last(), 0}) {
		if err = eraseAfter(look, dev, addr); err != nil {
			break
		}
	}
	if err == nil {
		awaitSleeper(old, before[layout.ClaimLockless])
		err = look()
	}
	if errors.Is(err, errOpened) {
		return cmp.Or(restore(dev, old), err)
	}
	return err
}

var errOpened = fmt.Errorf("has just opened it: %w", syscall.EBUSY)

// eraseAfter erases a block just after look has allowed it. If this process is
// paused in between it looks again, since on a server with large blocks the write
// would put back the claim as it was, and so hide a writer who has come.
func eraseAfter(look func() error, dev disk.Device, addr layout.Addr) error {
	for fresh := 20 * time.Millisecond; ; fresh *= 4 { // the cause may be a slow link
		asked := time.Now().Round(0) // the wall clock counts a machine's sleep too
		if err := look(); err != nil {
			return err
		}
		lane := disk.Lane{InTime: func() bool { return time.Since(asked) < fresh }}
		if err := erase(lane.On(dev), addr); !errors.Is(err, disk.ErrLate) {
			return err
		}
	}
}

// awaitSleeper gives a remote writer, whose claim was found silent in block, the
// time to land a beat that it sent on waking. On a server with large blocks, that
// beat brings the superblock back with it.
func awaitSleeper(sb *layout.Superblock, block []byte) {
	if c, err := layout.DecodeClaim(sb, sb.Claim.Start+layout.ClaimLockless, block); err == nil && !c.Free() {
		time.Sleep(c.Grace())
	}
}

// restore puts back those copies of a superblock that are gone, unless the writer
// who came has made another.
func restore(dev disk.Device, old *layout.Superblock) error {
	if now, err := layout.ReadSuperblock(dev); err == nil && *now != *old {
		return nil
	}
	for _, addr := range [...]layout.Addr{0, old.Last()} {
		if _, err := layout.ReadCopy(dev, addr); err == nil {
			continue
		}
		if err := old.WriteCopies(dev, addr); err != nil {
			return err
		}
	}
	return nil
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
