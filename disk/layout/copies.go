package layout

import (
	"errors"
	"fmt"

	"github.com/inodefs/inodefs/disk"
)

// ReadSuperblock returns the superblock in force: the newer of the copies that
// are valid. The second is sought where the first, even if damaged, says that the
// volume ends, and in the device's last block.
func ReadSuperblock(dev disk.Device) (*Superblock, error) {
	size := dev.Info().Size
	if size < BlockSize {
		return nil, tooShort(dev, size)
	}
	blocks := uint64(size / BlockSize)
	sb, first, err := readCopy(dev, 0)
	if errors.Is(err, ErrNewer) {
		return nil, err
	}
	// While a volume is being resized, the newer copy may be at either end.
	ends := []Addr{Addr(blocks - 1)}
	if own := le.Uint64(first[blocksOffset:]); HasMagic(first) && own >= MinBlocks && own < blocks {
		ends = []Addr{Addr(own - 1), ends[0]}
	}
	for _, addr := range ends {
		other, block, otherErr := readCopy(dev, addr)
		switch {
		case sb != nil && !sb.supersededBy(block):
		case errors.Is(otherErr, ErrNewer):
			return nil, otherErr
		case otherErr == nil && (sb != nil || !other.replacedOn(dev)):
			sb = other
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

// supersededBy reports whether a superblock of any version is a later one of the
// same volume.
func (sb *Superblock) supersededBy(block []byte) bool {
	return [16]byte(block[uuidOffset:]) == sb.UUID && ReadHeader(block).Commit > sb.Sequence
}

// SameVolume reports whether two superblocks are of one volume. Its UUID may have been
// changed, but its keys never are.
func (sb *Superblock) SameVolume(other *Superblock) bool {
	return sb.UUID == other.UUID || sb.HashKey == other.HashKey && sb.Salt == other.Salt
}

// replacedOn reports whether sb is what is left of a volume over which a smaller
// one has been written: whether both claim blocks are sealed with some other salt.
// A CRC is linear, so their checksums are then wrong by the same bits.
func (sb *Superblock) replacedOn(dev disk.Device) bool {
	var wrongBy [ClaimBlocks]uint32
	for i := range wrongBy {
		ref, block := Ref{Addr: sb.Claim.Start + Addr(i), Kind: KindClaim}, make([]byte, BlockSize)
		_, err := dev.ReadAt(block[:ClaimBeatOffset], ref.Addr.Offset())
		if err != nil || ReadHeader(block).Ref != ref {
			return false
		}
		wrongBy[i] = sumError(block, sb.Salt)
	}
	return wrongBy[0] != 0 && wrongBy[0] == wrongBy[1]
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
	sb, _, err := readCopy(dev, addr)
	return sb, err
}

// readCopy returns the block too, which is zeros if it cannot be read.
func readCopy(dev disk.Device, addr Addr) (*Superblock, []byte, error) {
	block := make([]byte, BlockSize)
	if _, err := dev.ReadAt(block, addr.Offset()); err != nil {
		clear(block)
		return nil, block, fmt.Errorf("reading the superblock: %w", err)
	}
	sb, err := DecodeSuperblock(block, addr)
	return sb, block, err
}

// WriteCopies writes the superblock at each address in turn, with a flush after
// each, so that a crash finds at most one of them in flight.
func (sb *Superblock) WriteCopies(dev disk.Device, addrs ...Addr) error {
	for _, addr := range addrs {
		if _, err := dev.WriteAt(sb.Encode(addr), addr.Offset()); err != nil {
			return err
		}
		if err := dev.Flush(); err != nil {
			return err
		}
	}
	return nil
}
