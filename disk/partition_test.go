package disk_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"strings"
	"testing"

	"github.com/inodefs/inodefs/disk"
)

// A rawDisk is the bytes of a disk of 128 sectors.
type rawDisk []byte

func newRawDisk() rawDisk { return make(rawDisk, 128*512) }

// entry fills a slot of the table in a boot sector, and signs the sector.
func (d rawDisk) entry(sector, slot int, kind byte, first, count uint32) rawDisk {
	b := d[sector*512+0x1be+16*slot:]
	b[4] = kind
	binary.LittleEndian.PutUint32(b[8:], first)
	binary.LittleEndian.PutUint32(b[12:], count)
	copy(d[sector*512+510:], "\x55\xaa")
	return d
}

// gpt writes both copies of a table whose slot 2 is sectors 4 to 9.
func (d rawDisk) gpt(sectorSize int) rawDisk {
	le, last := binary.LittleEndian, len(d)/sectorSize-1
	for header, array := range map[int]int{1: 2, last: last - 1} {
		e := d[array*sectorSize+2*128:]
		copy(e, "\xaf\x3d\xc6\x0f\x83\x84\x72\x47\x8e\x79\x3d\x69\xd8\x47\x7d\xe4")
		le.PutUint64(e[32:], 4)
		le.PutUint64(e[40:], 9)

		h := d[header*sectorSize:]
		copy(h, "EFI PART\x00\x00\x01\x00\x5c")
		for at, value := range map[int]int{24: header, 32: 1 + last - header, 40: 3, 48: last - 2, 72: array, 80: 4 | 128<<32} {
			le.PutUint64(h[at:], uint64(value))
		}
		d.seal(header*sectorSize, array*sectorSize)
	}
	return d.entry(0, 0, 0xee, 1, 127)
}

// seal sets the checksums of a GPT header that has four entries.
func (d rawDisk) seal(header, array int) {
	binary.LittleEndian.PutUint32(d[header+88:], crc32.ChecksumIEEE(d[array:array+4*128]))
	clear(d[header+16 : header+20])
	binary.LittleEndian.PutUint32(d[header+16:], crc32.ChecksumIEEE(d[header:header+92]))
}

func (d rawDisk) flip(offsets ...int) rawDisk {
	for _, off := range offsets {
		d[off] ^= 1
	}
	return d
}

func (d rawDisk) device() disk.Device {
	dev := disk.NewMemory(int64(len(d)))
	if _, err := dev.WriteAt(d, 0); err != nil {
		panic(err)
	}
	return dev
}

func minixDisk() rawDisk {
	return newRawDisk().entry(0, 0, 0x83, 2, 8).entry(0, 1, 0x81, 10, 50).entry(10, 2, 0x81, 20, 30)
}

func logicalDisk() rawDisk {
	return newRawDisk().entry(0, 1, 0x0f, 10, 100).
		entry(10, 0, 0x83, 2, 8).entry(10, 1, 0x05, 20, 30).
		entry(30, 0, 0x81, 1, 9).entry(30, 1, 0x05, 60, 30).
		entry(70, 0, 0x07, 4, 6)
}

// follow selects a partition for writing, and within it a subpartition.
func follow(dev disk.Device, path ...int) (disk.Partition, error) {
	table, err := disk.ReadPartitions(dev)
	if err != nil {
		return disk.Partition{}, err
	}
	p, err := table.SelectWritable(path[0])
	if err != nil || len(path) == 1 {
		return p, err
	}
	if table, err = disk.ReadSubpartitions(dev, p); err != nil {
		return disk.Partition{}, err
	}
	return table.SelectWritable(path[1])
}

func TestPartitionsAreFound(t *testing.T) {
	const linux = "0FC63DAF-8483-4772-8E79-3D69D8477DE4"
	for name, c := range map[string]struct {
		disk        rawDisk
		path        []int
		kind        string
		start, size int64
	}{
		"primary":                 {minixDisk(), []int{0}, "0x83", 2, 8},
		"MINIX subpartition":      {minixDisk(), []int{1, 2}, disk.TypeMinix, 20, 30},
		"first logical":           {logicalDisk(), []int{1, 0}, "0x83", 12, 8},
		"third logical":           {logicalDisk(), []int{1, 2}, "0x07", 74, 6},
		"GPT":                     {newRawDisk().gpt(512), []int{2}, linux, 4, 6},
		"GPT with large sectors":  {newRawDisk().gpt(4096), []int{2}, linux, 32, 48},
		"GPT with damaged header": {newRawDisk().gpt(512).flip(512 + 40), []int{2}, linux, 4, 6},
		"GPT with damaged entry":  {newRawDisk().gpt(512).flip(1024 + 256 + 32), []int{2}, linux, 4, 6},
	} {
		want := disk.Partition{Type: c.kind, Start: c.start * 512, Size: c.size * 512}
		if got, err := follow(c.disk.device(), c.path...); got != want {
			t.Errorf("%s: %+v, %v; want %+v", name, got, err, want)
		}
	}
}

func TestBadPartitionsAreRefused(t *testing.T) {
	for _, c := range []struct {
		disk  rawDisk
		path  []int
		words string
	}{
		{minixDisk()[:100], []int{0}, "no partition table: there is no sector at byte 0"},
		{minixDisk().flip(511), []int{0}, "the signature is 0x55 0xab"},
		{minixDisk(), []int{0, 0}, "the signature is 0x00 0x00"},
		{minixDisk(), []int{2}, "partition 2 is empty; the table has partitions 0 (type 0x83, 4 KiB), 1 (type 0x81, 25 KiB)"},
		{minixDisk(), []int{4}, "partition 4 is out of range"},
		{minixDisk(), []int{1, -1}, "subpartition -1 is out of range"},
		{minixDisk()[:59*512], []int{1}, "ends at byte 30720 of a disk of 30208"},
		{minixDisk().entry(0, 3, 0x81, 1<<32-1, 1<<32-1), []int{3}, "may be truncated"},
		{minixDisk().entry(10, 0, 0x81, 50, 11), []int{1, 0}, "subpartition 0 lies outside"},
		{minixDisk().entry(10, 0, 0x81, 2, 5), []int{1, 0}, "subpartition 0 lies outside"},
		{minixDisk().entry(0, 3, 0x81, 0, 2), []int{3}, "overlaps its table"},
		{minixDisk().entry(0, 3, 0x81, 59, 5), []int{3}, "overlaps partition 1"},
		{logicalDisk().entry(10, 0, 0x83, 2, 19), []int{1, 0}, "overlaps its table"},
		{logicalDisk().entry(70, 1, 0x05, 20, 30), []int{1, 0}, "does not end"},
		{newRawDisk().gpt(512).flip(512+40, 127*512+40), []int{2}, "neither copy of the GPT can be used: the header's checksum"},
	} {
		if _, err := follow(c.disk.device(), c.path...); err == nil || !strings.Contains(err.Error(), c.words) {
			t.Errorf("got %v, want %q", err, c.words)
		}
	}
	if _, err := follow(newRawDisk().device(), 0); !errors.Is(err, disk.ErrNoPartitionTable) {
		t.Errorf("a blank disk gave %v", err)
	}
}

// FuzzPartitions changes bytes of the tables of a disk, three bytes of input to
// a change, and writes over whichever partitions it is then given.
func FuzzPartitions(f *testing.F) {
	tables := []int{446, 10*512 + 446, 30*512 + 446, 70*512 + 446, 512, 1024 + 256, 127 * 512, 4096, 8192 + 256}
	for kind := range uint8(8) {
		f.Add(kind, []byte{0, 8, 1, 4, 80, 3, 1, 12, 200})
	}
	f.Fuzz(func(t *testing.T, kind uint8, changes []byte) {
		d := []func() rawDisk{
			minixDisk, logicalDisk,
			func() rawDisk { return newRawDisk().gpt(512) },
			func() rawDisk { return newRawDisk().gpt(4096) },
		}[kind%4]()
		for ; len(changes) >= 3; changes = changes[3:] {
			d[tables[int(changes[0])%len(tables)]+int(changes[1]%96)] = changes[2]
		}
		if kind&4 != 0 {
			d.seal(512, 1024)
			d.seal(4096, 8192)
		}
		dev := d.device()
		table, err := disk.ReadPartitions(dev)
		if err != nil {
			return
		}
		for _, p := range writableSlots(t, table, disk.Partition{Size: int64(len(d))}) {
			if sub, err := disk.ReadSubpartitions(dev, p); err == nil {
				writableSlots(t, sub, p)
			}
			if _, err := dev.WriteAt(bytes.Repeat([]byte{0xff}, int(p.Size)), p.Start); err != nil {
				t.Fatal(err)
			}
		}
		if after, err := disk.ReadPartitions(dev); err != nil || after.String() != table.String() {
			t.Fatalf("writing the partitions turned %v into %v, %v", table, after, err)
		}
	})
}

// writableSlots returns the slots that may be written, which must lie within
// parent and apart.
func writableSlots(t *testing.T, table *disk.PartitionTable, parent disk.Partition) (slots []disk.Partition) {
	for n := range table.Slots {
		p, err := table.SelectWritable(n)
		if err != nil {
			continue
		}
		if p.Size <= 0 || p.Start < parent.Start || p.Size > parent.Start+parent.Size-p.Start {
			t.Fatalf("%+v is not within %+v", p, parent)
		}
		for _, q := range slots {
			if max(p.Start, q.Start) < min(p.Start+p.Size, q.Start+q.Size) {
				t.Fatalf("%+v overlaps %+v", p, q)
			}
		}
		slots = append(slots, p)
	}
	return slots
}
