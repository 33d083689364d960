package survey

import (
	"context"
	"errors"
	"fmt"
	"syscall"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

// claimStart is where mkfs puts the claim, which no resize moves.
const claimStart = 1

// FindVolume returns the superblock, and a device on which layout can find it
// again. If the first is destroyed and the volume stops short of the device's end,
// that takes a search for the copy, and the device returned ends with it.
func FindVolume(ctx context.Context, dev disk.Device, progress func(Progress)) (disk.Device, *layout.Superblock, error) {
	sb, err := layout.ReadSuperblock(dev)
	if err == nil || errors.Is(err, layout.ErrNewer) || errors.Is(err, layout.ErrTruncated) {
		return dev, sb, err
	}
	copies, failed := searchCopies(WithContext(ctx, dev), progress)
	switch {
	case failed != nil:
		return nil, nil, failed
	case len(copies) == 0:
		return nil, nil, err
	case len(copies) > 1:
		return nil, nil, fmt.Errorf("the first superblock is lost, and an interrupted resize has left copies for both %d and %d bytes; "+
			"cut a copy of the image to the volume's size and check that: %w", sizeOf(copies[0]), sizeOf(copies[1]), syscall.EIO)
	}
	dev, err = disk.NewWindow(dev, 0, sizeOf(copies[0]))
	return dev, copies[0], err
}

func sizeOf(sb *layout.Superblock) int64 { return layout.Addr(sb.Blocks).Offset() }

// searchCopies reads a whole device for up to two superblocks whose salt seals the
// claim that is there. With no claim there is no sign of a volume, and no search.
func searchCopies(dev disk.Device, progress func(Progress)) (copies []*layout.Superblock, _ error) {
	size := dev.Info().Size
	whole := layout.Geometry{Blocks: uint64(size / layout.BlockSize)}
	if whole.Blocks < layout.MinBlocks {
		return nil, nil
	}
	r := &Reader{Dev: dev, Super: &layout.Superblock{Geometry: whole}}
	claims := map[layout.Addr][]byte{}
	for addr := layout.Addr(claimStart); addr < claimStart+layout.ClaimBlocks; addr++ {
		block := make([]byte, layout.BlockSize)
		if r.readBlock(addr, block) && layout.HasMagic(block) && layout.ReadHeader(block).Kind == layout.KindClaim {
			claims[addr] = block
		}
	}
	if len(claims) == 0 {
		return nil, nil
	}
	r.EachBlock(layout.Run{Start: 1, Count: whole.Blocks - 1}, func(addr layout.Addr, block []byte, _ bool) {
		if progress != nil && addr.Offset()%progressStep == 0 {
			progress(Progress{"searching", addr.Offset(), size})
		}
		if len(copies) == 2 || layout.ReadHeader(block).Kind != layout.KindSuperblock {
			return
		}
		if sb, err := layout.DecodeSuperblock(block, addr); err == nil && sealsAny(sb, claims) {
			copies = append(copies, sb)
		}
	})
	return copies, r.Failed
}

func sealsAny(sb *layout.Superblock, claims map[layout.Addr][]byte) bool {
	for addr, block := range claims {
		if _, err := layout.DecodeClaim(sb, addr, block); err == nil {
			return true
		}
	}
	return false
}
