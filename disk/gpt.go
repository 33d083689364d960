package disk

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"hash/crc32"
)

// A GPT has a header in the disk's second sector, which names the sector of its
// backup: the last, unless the disk has grown since. Each has its own array of entries.
//
//	header  0 signature  12 size  16 CRC  24 own sector  32 the other header's sector
//	        40, 48 first and last usable sector  56 the disk's GUID
//	        72 the array's sector  80 entries  84 entry size  88 the array's CRC
//	entry   0 type  32, 40 first and last sector  48 attributes
const (
	gptSignature     = "EFI PART"
	gptMinHeaderSize = 92
	gptMinEntrySize  = 128
	gptMaxArraySize  = 1 << 20
	gptMaxSector     = 1 << 46 // keeps offsets in bytes from overflowing
	gptBootable      = 1 << 2
)

var errGPTImpossible = partitionError("the header is impossible")

// A gptHeader is a header whose checksum is right.
type gptHeader struct {
	bytes      []byte
	sectorSize int64
}

func (h *gptHeader) backup() int64    { return gptSector(h.bytes[32:]) }
func (h *gptHeader) diskID() [16]byte { return [16]byte(h.bytes[56:]) }

func gptSector(b []byte) int64 { return int64(min(binary.LittleEndian.Uint64(b), gptMaxSector)) }

// readGPT reads the first copy of the table that is intact. covered is the last
// sector that the protective MBR covers.
//
// Where a header lies shows the size of its sectors. But a table whose size is
// not the device's own is either left from the device's past or came with an
// image, and only what its partitions hold can tell which.
func readGPT(dev Device, covered int64) (t *PartitionTable, err error) {
	own := dev.Info().SectorSize
	if own == 0 {
		t, err = searchGPT(dev, covered, SectorSize, largeSector)
	} else if t, err = searchGPT(dev, covered, own); err != nil {
		if foreign, _ := searchGPT(dev, covered, SectorSize, largeSector); foreign != nil {
			foreign.guessed = !foreign.borneOut(dev, nil)
			return foreign, nil
		}
	}
	if err != nil {
		return nil, fmt.Errorf("neither copy of the GPT can be used: %w", err)
	}
	return t, nil
}

// searchGPT goes by the first header, if that is whole at any of the sizes, and
// else looks for a backup where the disk ended once and where it ends now.
func searchGPT(dev Device, covered int64, sectorSizes ...int64) (*PartitionTable, error) {
	var first error
	for _, sectorSize := range sectorSizes {
		h, err := readGPTHeader(dev, sectorSize, 1)
		if err != nil {
			first = cmp.Or(first, err)
			continue
		}
		t, err := h.readEntries(dev)
		if err != nil {
			t = readGPTBackup(dev, sectorSize, h, h.backup())
		}
		if t == nil {
			return nil, err
		}
		return t, nil
	}
	for _, sectorSize := range sectorSizes {
		if t := readGPTBackup(dev, sectorSize, nil, covered); t != nil {
			return t, nil
		}
	}
	return nil, first
}

// readGPTBackup returns the table whose header is in the expected sector or the
// disk's last, or nil. If the primary header is known, a table that some other
// disk's image has left there does not count.
func readGPTBackup(dev Device, sectorSize int64, primary *gptHeader, expected int64) *PartitionTable {
	for _, sector := range [...]int64{expected, dev.Info().Size/sectorSize - 1} {
		h, err := readGPTHeader(dev, sectorSize, sector)
		if err != nil || primary != nil && h.diskID() != primary.diskID() {
			continue
		}
		if t, err := h.readEntries(dev); err == nil {
			return t
		}
	}
	return nil
}

func readGPTHeader(dev Device, sectorSize, sector int64) (*gptHeader, error) {
	le := binary.LittleEndian
	b := make([]byte, sectorSize)
	if _, err := dev.ReadAt(b, sector*sectorSize); err != nil {
		return nil, err
	}
	size, sum := int64(le.Uint32(b[12:])), le.Uint32(b[16:])
	clear(b[16:20])
	switch {
	case string(b[:len(gptSignature)]) != gptSignature:
		return nil, partitionError("the header's signature is missing")
	case size < gptMinHeaderSize || size > sectorSize || crc32.ChecksumIEEE(b[:size]) != sum:
		return nil, partitionError("the header's checksum is wrong")
	case gptSector(b[24:]) != sector:
		return nil, errGPTImpossible
	}
	return &gptHeader{b, sectorSize}, nil
}

func (h *gptHeader) readEntries(dev Device) (*PartitionTable, error) {
	le, sectorSize := binary.LittleEndian, h.sectorSize
	offset := func(b []byte) int64 { return gptSector(b) * sectorSize }
	count, entrySize := uint64(le.Uint32(h.bytes[80:])), uint64(le.Uint32(h.bytes[84:]))
	if entrySize < gptMinEntrySize || count*entrySize > gptMaxArraySize {
		return nil, errGPTImpossible
	}
	array, arrayAt, headerAt := make([]byte, count*entrySize), offset(h.bytes[72:]), offset(h.bytes[24:])
	if _, err := dev.ReadAt(array, arrayAt); err != nil {
		return nil, err
	}
	if crc32.ChecksumIEEE(array) != le.Uint32(h.bytes[88:]) {
		return nil, partitionError("the entries' checksum is wrong")
	}

	t := &PartitionTable{
		Scheme: GPT, Slots: make([]Partition, count), sectorSize: sectorSize, noun: "partition", diskSize: dev.Info().Size,
		within: byteRange{offset(h.bytes[40:]), offset(h.bytes[48:]) + sectorSize},
		own:    []byteRange{{0, 2 * sectorSize}, {headerAt, headerAt + sectorSize}, {arrayAt, arrayAt + int64(len(array))}},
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
