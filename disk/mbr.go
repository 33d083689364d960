package disk

import (
	"encoding/binary"
	"fmt"
)

// A boot sector ends with four entries and a signature.
//
//	0     1    4     5    8             12       16
//	boot  CHS  type  CHS  first sector  sectors
const (
	mbrTableOffset     = 0x1be
	mbrEntrySize       = 16
	mbrSignatureOffset = 510
	mbrBootable        = 0x80

	typeProtective = "0xee" // covers a disk that has a GPT

	maxLogical = 256 // ends a chain of logical partitions that loops
)

func (p Partition) extended() bool { return p.Type == "0x05" || p.Type == "0x0f" || p.Type == "0x85" }

// readMBR reads the table in the first sector of what t divides. A MINIX
// subpartition table counts its sectors from the start of the disk, as the
// primary table does.
func (t *PartitionTable) readMBR(dev Device) (err error) {
	t.Slots, err = t.readBootSector(dev, t.within.start)
	return err
}

// readLogical follows the chain of boot sectors in an extended partition. The
// first entry of each is a partition, counted from that sector, and the second
// leads to the next, counted from the start of the chain.
func (t *PartitionTable) readLogical(dev Device) error {
	at := t.within.start
	for range maxLogical {
		entries, err := t.readBootSector(dev, at)
		if err != nil {
			return err
		}
		if p := entries[0]; p.Type != "" {
			p.Start += at
			t.Slots = append(t.Slots, p)
		}
		if !entries[1].extended() {
			return nil
		}
		at = t.within.start + entries[1].Start
	}
	return partitionError("the chain of logical partitions does not end")
}

func (t *PartitionTable) readBootSector(dev Device, at int64) ([]Partition, error) {
	where := byteRange{at, at + SectorSize}
	if where.end > min(t.within.end, t.diskSize) {
		return nil, fmt.Errorf("%w: there is no sector at byte %d", ErrNoPartitionTable, at)
	}
	sector := make([]byte, SectorSize)
	if _, err := dev.ReadAt(sector, at); err != nil {
		return nil, fmt.Errorf("read the %s table: %w", t.noun, err)
	}
	if sig := sector[mbrSignatureOffset:]; sig[0] != 0x55 || sig[1] != 0xaa {
		return nil, fmt.Errorf("%w: the signature is 0x%02x 0x%02x, not 0x55 0xaa", ErrNoPartitionTable, sig[0], sig[1])
	}
	t.own = append(t.own, where)

	entries := make([]Partition, 4)
	for i := range entries {
		b := sector[mbrTableOffset+i*mbrEntrySize:]
		first, count := binary.LittleEndian.Uint32(b[8:]), binary.LittleEndian.Uint32(b[12:])
		if b[4] != 0 && count != 0 {
			entries[i] = Partition{
				Type:     fmt.Sprintf("0x%02x", b[4]),
				Bootable: b[0] == mbrBootable,
				Start:    int64(first) * t.sectorSize,
				Size:     int64(count) * t.sectorSize,
			}
		}
	}
	return entries, nil
}
