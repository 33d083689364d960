package minix

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"syscall"

	"github.com/inodefs/inodefs/disk"
)

const (
	superblockOffset = 1024
	superblockSize   = 32
	firstBitmapBlock = 2

	minBlockSize = 1 << 10 // and the only one before version 3
	maxBlockSize = 32 << 10
	maxLogZone   = 15

	magicV3 = 0x4d5a
)

var le = binary.LittleEndian

// ErrNotMinix reports that a device has no MINIX magic number.
var ErrNotMinix = errors.New("this doesn't look like a MINIX filesystem")

// A variant is what a magic number stands for.
type variant struct {
	magic   uint16
	magicAt int // within the superblock
	version int
	nameLen int
}

// In the order of trial: older superblocks end before version 3's magic number,
// and may be followed by anything.
var variants = []variant{
	{0x137f, 16, 1, 14},
	{0x138f, 16, 1, 30},
	{0x2468, 16, 2, 14},
	{0x2478, 16, 2, 30},
	{magicV3, 24, 3, 60},
}

// A Superblock is a volume's geometry.
type Superblock struct {
	Magic      uint16
	Version    int // 1, 2 or 3
	Subversion int
	NameLength int // 14, 30 or 60 bytes

	BlockSize   int64
	LogZoneSize int // a zone is BlockSize<<LogZoneSize bytes

	Inodes         uint32
	Zones          uint32 // of the whole volume
	InodeMapBlocks int64
	ZoneMapBlocks  int64
	FirstDataZone  uint32
	MaxFileSize    uint32
}

// ReadSuperblock reads and validates the superblock of dev. The error wraps
// [ErrNotMinix] if there is none.
func ReadSuperblock(dev disk.Device) (Superblock, error) {
	size := dev.Info().Size
	if size < superblockOffset+superblockSize {
		return Superblock{}, fmt.Errorf("%d bytes are too few for a superblock: %w", size, ErrNotMinix)
	}
	b := make([]byte, superblockSize)
	if _, err := dev.ReadAt(b, superblockOffset); err != nil {
		return Superblock{}, fmt.Errorf("read the superblock: %w", err)
	}
	kind, err := identify(b)
	if err != nil {
		return Superblock{}, err
	}
	sb := decodeSuperblock(b, kind)
	if err := sb.validate(); err != nil {
		return Superblock{}, fmt.Errorf("impossible MINIX geometry: %w: %w", err, syscall.EIO)
	}
	if size < sb.size() {
		return Superblock{}, fmt.Errorf("truncated MINIX volume: it should have %d bytes and has %d: %w", sb.size(), size, syscall.EIO)
	}
	if sb.FirstDataZone == 0 {
		// MINIX 3 stores zero where the number does not fit in 16 bits.
		sb.FirstDataZone = uint32(sb.metadataZones())
	}
	return sb, nil
}

func identify(b []byte) (variant, error) {
	for _, v := range variants {
		if le.Uint16(b[v.magicAt:]) == v.magic {
			return v, nil
		}
	}
	for _, v := range variants {
		if found := le.Uint16(b[v.magicAt:]); bits.ReverseBytes16(found) == v.magic {
			return variant{}, fmt.Errorf("byte-swapped magic number (0x%04x): big-endian MINIX volumes cannot be read: %w", found, syscall.EINVAL)
		}
	}
	return variant{}, fmt.Errorf("bad magic number (0x%04x): %w", le.Uint16(b[24:]), ErrNotMinix)
}

// decodeSuperblock reads one of two layouts. Version 1 lacks the second count
// of zones, and version 2 ignores the first.
//
//	      0       2      4     6     8      10     12     14     16     20     24     28     30
//	1, 2  inodes  zones  imap  zmap  first  log    max-size      magic  zones
//	3     inodes         -     imap  zmap   first  log    -      max    zones  magic  block  subversion
func decodeSuperblock(b []byte, kind variant) Superblock {
	sb := Superblock{Magic: kind.magic, Version: kind.version, NameLength: kind.nameLen, Zones: le.Uint32(b[20:])}
	var shared []byte // four fields that both layouts have in a row
	if kind.version == 3 {
		sb.Inodes, shared, sb.MaxFileSize = le.Uint32(b), b[6:], le.Uint32(b[16:])
		sb.BlockSize, sb.Subversion = int64(le.Uint16(b[28:])), int(b[30])
	} else {
		sb.Inodes, shared, sb.MaxFileSize = uint32(le.Uint16(b)), b[4:], le.Uint32(b[12:])
		sb.BlockSize = minBlockSize
	}
	if kind.version == 1 {
		sb.Zones = uint32(le.Uint16(b[2:]))
	}
	sb.InodeMapBlocks = int64(le.Uint16(shared))
	sb.ZoneMapBlocks = int64(le.Uint16(shared[2:]))
	sb.FirstDataZone = uint32(le.Uint16(shared[4:]))
	sb.LogZoneSize = int(le.Uint16(shared[6:]))
	return sb
}

func (sb Superblock) validate() error {
	switch {
	case sb.BlockSize < minBlockSize || sb.BlockSize > maxBlockSize || sb.BlockSize%disk.SectorSize != 0:
		return fmt.Errorf("a block size of %d bytes", sb.BlockSize)
	case sb.LogZoneSize > maxLogZone:
		return fmt.Errorf("zones of 2^%d blocks", sb.LogZoneSize)
	case sb.Inodes == 0:
		return errors.New("no inodes")
	}
	first := int64(sb.FirstDataZone)
	if first == 0 {
		first = sb.metadataZones()
	}
	// Bit 0 of each bitmap stands for nothing.
	switch perBlock := sb.BlockSize * 8; {
	case sb.InodeMapBlocks*perBlock <= int64(sb.Inodes):
		return fmt.Errorf("a bitmap of %d blocks for %d inodes", sb.InodeMapBlocks, sb.Inodes)
	case first < sb.metadataZones():
		return fmt.Errorf("the first data zone, %d, is not past the inode table", first)
	case first >= int64(sb.Zones):
		return fmt.Errorf("the first data zone is %d of only %d", first, sb.Zones)
	case sb.ZoneMapBlocks*perBlock <= int64(sb.Zones)-first:
		return fmt.Errorf("a bitmap of %d blocks for %d zones", sb.ZoneMapBlocks, sb.Zones)
	}
	return nil
}

// ZoneSize returns the size of a zone in bytes.
func (sb Superblock) ZoneSize() int64 { return sb.BlockSize << sb.LogZoneSize }

// size returns the size of the volume in bytes.
func (sb Superblock) size() int64 { return int64(sb.Zones) * sb.ZoneSize() }

func (sb Superblock) dataZones() int64 { return int64(sb.Zones - sb.FirstDataZone) }

// metadataZones counts the zones up to the end of the inode table.
func (sb Superblock) metadataZones() int64 {
	return sb.zonesFor(sb.inodeTable() + int64(sb.Inodes)*sb.inodeSize())
}

func (sb Superblock) zonesFor(size int64) int64 { return disk.DivideUp(size, sb.ZoneSize()) }

// Where the regions start, in bytes.

func (sb Superblock) inodeMap() int64   { return firstBitmapBlock * sb.BlockSize }
func (sb Superblock) zoneMap() int64    { return sb.inodeMap() + sb.InodeMapBlocks*sb.BlockSize }
func (sb Superblock) inodeTable() int64 { return sb.zoneMap() + sb.ZoneMapBlocks*sb.BlockSize }

// Sizes that depend on the version, in bytes.

func (sb Superblock) inodeSize() int64 { return 16 * sb.zoneNumberSize() }

func (sb Superblock) zoneNumberSize() int64 {
	if sb.Version == 1 {
		return 2
	}
	return 4
}

func (sb Superblock) inodeNumberSize() int64 {
	if sb.Version < 3 {
		return 2
	}
	return 4
}

// number decodes a zone or inode number of either width.
func number(b []byte, size int64) uint32 {
	if size == 2 {
		return uint32(le.Uint16(b))
	}
	return le.Uint32(b)
}
