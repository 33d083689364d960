package disk_test

import (
	"encoding/binary"
	"errors"
	"testing"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

// sectored is a device that has a sector size of its own, unless that is zero.
type sectored struct {
	disk.Device
	size int64
}

func (s sectored) Info() disk.Info { return disk.Info{Size: s.Device.Info().Size, SectorSize: s.size} }

func (d rawDisk) put(off int, data string) rawDisk {
	copy(d[off:], data)
	return d
}

// block writes the header of a block of an inodefs volume.
func (d rawDisk) block(off int, ref layout.Ref) rawDisk {
	return d.put(off, string(layout.NewBlock(ref)[:64]))
}

func (d rawDisk) volume(off int) rawDisk {
	return d.block(off, layout.Ref{Kind: layout.KindSuperblock})
}

// grown returns the disk with as much again after its end.
func (d rawDisk) grown() rawDisk { return append(d, newRawDisk()...) }

// ambiguousDisk has partitions at sectors 3 and 9, which fit by either size.
func ambiguousDisk() rawDisk { return newRawDisk().entry(0, 0, 0x83, 3, 6).entry(0, 1, 0x83, 9, 7) }

func TestSectorSizeIsNeverGuessedForWriting(t *testing.T) {
	for name, c := range map[string]struct {
		disk      rawDisk
		own       int64
		slot      int
		wantStart int64
		guessed   bool
	}{
		"device of 512":            {disk: ambiguousDisk().volume(3 * 4096), own: 512, slot: 1, wantStart: 9 * 512},
		"device of 2048":           {disk: ambiguousDisk(), own: 2048, slot: 1, wantStart: 9 * 2048},
		"device of 4096":           {disk: ambiguousDisk().volume(3 * 512), own: 4096, slot: 1, wantStart: 9 * 4096},
		"fits only 512":            {disk: ambiguousDisk().entry(0, 2, 0x83, 16, 1), slot: 1, wantStart: 9 * 512},
		"fits both":                {disk: ambiguousDisk(), slot: 1, wantStart: 9 * 512, guessed: true},
		"a volume by 512":          {disk: ambiguousDisk().volume(3 * 512), slot: 1, wantStart: 9 * 512},
		"a volume by 4096":         {disk: ambiguousDisk().volume(3 * 4096), slot: 1, wantStart: 9 * 4096},
		"ext4 by 4096":             {disk: ambiguousDisk().put(9*4096+1080, "\x53\xef"), wantStart: 3 * 4096},
		"a volume by each":         {disk: ambiguousDisk().volume(3 * 512).volume(9 * 4096), wantStart: 3 * 512, guessed: true},
		"the inside of a volume":   {disk: ambiguousDisk().volume(3*512).block(3*4096, layout.Ref{Addr: 9, Kind: layout.KindInodeTable}), wantStart: 3 * 512},
		"a start that both have":   {disk: newRawDisk().entry(0, 0, 0x83, 1, 7).entry(0, 1, 0x83, 8, 8).volume(4096), wantStart: 512, guessed: true},
		"GPT of the device's size": {disk: newRawDisk().gpt(4096), own: 4096, slot: 2, wantStart: 4 * 4096},
		"GPT of both sizes":        {disk: newRawDisk().gpt(4096).gpt(512), own: 4096, slot: 2, wantStart: 4 * 4096},
		"GPT of another size":      {disk: newRawDisk().gpt(512), own: 4096, slot: 2, wantStart: 4 * 512, guessed: true},
		"the same, with a volume":  {disk: newRawDisk().gpt(4096).volume(4 * 4096), own: 512, slot: 2, wantStart: 4 * 4096},
	} {
		table, err := disk.ReadPartitions(sectored{c.disk.device(), c.own})
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		if p, err := table.Select(c.slot); p.Start != c.wantStart {
			t.Errorf("%s: starts at %d, %v; want %d", name, p.Start, err, c.wantStart)
		}
		if _, err := table.SelectWritable(c.slot); errors.Is(err, disk.ErrSectorSize) != c.guessed || (err != nil) != c.guessed {
			t.Errorf("%s: for writing, %v", name, err)
		}
	}
}

func TestLogicalPartitionsCountInTheDisksSectors(t *testing.T) {
	d := newRawDisk().entry(0, 0, 0x05, 2, 14).entry(2*8, 0, 0x83, 1, 3).entry(2*8, 1, 0x05, 5, 9).entry(7*8, 0, 0x83, 2, 4)
	want := disk.Partition{Type: "0x83", Start: 9 * 4096, Size: 4 * 4096}
	for _, own := range []int64{0, 4096} {
		if got, err := follow(sectored{d.device(), own}, 0, 1); got != want {
			t.Errorf("on a device of %d: %+v, %v; want %+v", own, got, err, want)
		}
	}
}

func TestBackupOfAGPTIsFoundOnADiskThatHasGrown(t *testing.T) {
	// The end of a larger disk that the image was copied onto has a table of its own.
	stale := func(d rawDisk) rawDisk {
		copy(d[254*512:], newRawDisk().gpt(512)[126*512:])
		d[255*512+56], d[254*512+256+32] = 1, 5
		binary.LittleEndian.PutUint64(d[255*512+24:], 255)
		binary.LittleEndian.PutUint64(d[255*512+72:], 254)
		d.seal(255*512, 254*512)
		return d
	}
	const header, entry, backup = 512 + 40, 1024 + 256 + 32, 127*512 + 40
	for name, c := range map[string]struct {
		disk      rawDisk
		wantStart int64 // 0 for an error
	}{
		"damaged entry":                  {newRawDisk().gpt(512).entry(0, 0, 0xee, 1, 1<<32-1).grown().flip(entry), 4 * 512},
		"damaged header":                 {newRawDisk().gpt(512).grown().flip(header), 4 * 512},
		"large sectors":                  {newRawDisk().gpt(4096).grown().flip(8192 + 256 + 32), 4 * 4096},
		"damaged entry, stale end":       {stale(newRawDisk().gpt(512).grown()).flip(entry), 4 * 512},
		"damaged header, stale end":      {stale(newRawDisk().gpt(512).grown()).flip(header), 4 * 512},
		"only the stale table is intact": {stale(newRawDisk().gpt(512).grown()).flip(entry, backup), 0},
	} {
		if got, err := follow(c.disk.device(), 2); got.Start != c.wantStart {
			t.Errorf("%s: %+v, %v; want it to start at %d", name, got, err, c.wantStart)
		}
	}
}
