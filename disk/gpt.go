package disk

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"hash/crc32"
)

// A GPT has a header in the disk's second sector and a copy in its last, each
// with its own array of entries.
//
//	header  0 signature  12 size  16 CRC  24 own sector  40, 48 first and last usable sector
//	        72 the array's sector  80 entries  84 entry size  88 the array's CRC
//	entry   0 type  32, 40 first and last sector  48 attributes
const (
	gptSignature     = "EFI PART"
	gptMinHeaderSize = 92
	gptMinEntrySize  = 128
	gptMaxArraySize  = 1 << 20
	gptMaxSector     = 1 << 50 // keeps offsets in bytes from overflowing
	gptBootable      = 1 << 2
)

// readGPT reads the first copy of the table that is intact. An image does not
// say how large its disk's sectors were, so both usual sizes are tried.
func readGPT(dev Device) (*PartitionTable, error) {
	var first error
	for _, sectorSize := range []int64{SectorSize, 4096} {
		for _, sector := range []int64{1, dev.Info().Size/sectorSize - 1} {
			t, err := readGPTAt(dev, sectorSize, sector)
			if err == nil {
				return t, nil
			}
			first = cmp.Or(first, err)
		}
	}
	return nil, fmt.Errorf("neither copy of the GPT can be used: %w", first)
}

func readGPTAt(dev Device, sectorSize, sector int64) (*PartitionTable, error) {
	le := binary.LittleEndian
	h := make([]byte, sectorSize)
	if _, err := dev.ReadAt(h, sector*sectorSize); err != nil {
		return nil, err
	}
	size, sum := int64(le.Uint32(h[12:])), le.Uint32(h[16:])
	clear(h[16:20])
	switch {
	case string(h[:len(gptSignature)]) != gptSignature:
		return nil, partitionError("the header's signature is missing")
	case size < gptMinHeaderSize || size > sectorSize || crc32.ChecksumIEEE(h[:size]) != sum:
		return nil, partitionError("the header's checksum is wrong")
	}

	offset := func(b []byte) int64 { return int64(min(le.Uint64(b), gptMaxSector)) * sectorSize }
	count, entrySize := uint64(le.Uint32(h[80:])), uint64(le.Uint32(h[84:]))
	if offset(h[24:]) != sector*sectorSize || entrySize < gptMinEntrySize || count*entrySize > gptMaxArraySize {
		return nil, partitionError("the header is impossible")
	}
	array := make([]byte, count*entrySize)
	if _, err := dev.ReadAt(array, offset(h[72:])); err != nil {
		return nil, err
	}
	if crc32.ChecksumIEEE(array) != le.Uint32(h[88:]) {
		return nil, partitionError("the entries' checksum is wrong")
	}

	t := &PartitionTable{
		Scheme: GPT, Slots: make([]Partition, count), noun: "partition", diskSize: dev.Info().Size,
		within: byteRange{offset(h[40:]), offset(h[48:]) + sectorSize},
		own: []byteRange{
			{0, 2 * sectorSize},
			{sector * sectorSize, (sector + 1) * sectorSize},
			{offset(h[72:]), offset(h[72:]) + int64(len(array))},
		},
	}
	for i := range count {
		e := array[i*entrySize:]
		start, end := offset(e[32:]), offset(e[40:])+sectorSize
		if [16]byte(e) != [16]byte{} && start < end {
			t.Slots[i] = Partition{Type: formatGUID(e), Bootable: e[48]&gptBootable != 0, Start: start, Size: end - start}
		}
	}
	return t, nil
}

// formatGUID spells out a GUID, whose first three fields are little-endian.
func formatGUID(b []byte) string {
	le := binary.LittleEndian
	return fmt.Sprintf("%08X-%04X-%04X-%X-%X", le.Uint32(b), le.Uint16(b[4:]), le.Uint16(b[6:]), b[8:10], b[10:16])
}
