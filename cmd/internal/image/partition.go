package image

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/disk"
)

// A Slot is a flag that chooses a partition. The zero value chooses none.
type Slot struct {
	Index  int
	Chosen bool
}

// Set implements pflag.Value.
func (s *Slot) Set(text string) error {
	index, err := strconv.ParseUint(text, 10, 31)
	if err != nil {
		return errors.New("partitions are numbered 0, 1, 2 and so on")
	}
	*s = Slot{int(index), true}
	return nil
}

// String implements pflag.Value.
func (s *Slot) String() string {
	if !s.Chosen {
		return ""
	}
	return strconv.Itoa(s.Index)
}

// Type implements pflag.Value.
func (*Slot) Type() string { return "N" }

// A SectorSize is a flag that says what a partition table counts in.
type SectorSize int64

// Set implements pflag.Value.
func (s *SectorSize) Set(text string) error {
	size, _ := strconv.ParseInt(text, 10, 64)
	if !slices.Contains([]int64{512, 1024, 2048, 4096}, size) {
		return errors.New("a sector has 512, 1024, 2048 or 4096 bytes")
	}
	*s = SectorSize(size)
	return nil
}

// String implements pflag.Value.
func (s *SectorSize) String() string {
	if *s == 0 {
		return ""
	}
	return strconv.FormatInt(int64(*s), 10)
}

// Type implements pflag.Value.
func (*SectorSize) Type() string { return "N" }

// sectored is a disk whose sector size the user has given.
type sectored struct {
	disk.Device
	size SectorSize
}

func (s sectored) Info() disk.Info {
	info := s.Device.Info()
	info.SectorSize = cmp.Or(int64(s.size), info.SectorSize)
	return info
}

// A Choice is one step from a disk towards a partition.
type Choice struct {
	Table *disk.PartitionTable
	Index int
}

// selectPartition narrows d to the partition that the flags choose.
func (f *Flags) selectPartition(d *Device, readOnly bool) error {
	whole := d.Device
	d.disk = sectored{whole, f.SectorSize}
	if !f.Partition.Chosen {
		if f.Subpartition.Chosen {
			return cli.Usagef("--subpartition needs --partition")
		}
		return nil
	}
	for _, slot := range []Slot{f.Partition, f.Subpartition} {
		if !slot.Chosen {
			break
		}
		table, err := d.Table()
		if err != nil {
			return err
		}
		choose := table.SelectWritable
		if readOnly {
			choose = table.Select
		}
		p, err := choose(slot.Index)
		if errors.Is(err, disk.ErrSectorSize) {
			return fmt.Errorf("%w; give the one that it was made with, usually --sector-size 512", err)
		} else if err != nil {
			return err
		}
		if d.Device, err = disk.NewWindow(whole, p.Start, p.Size); err != nil {
			return err
		}
		d.Choices = append(d.Choices, Choice{table, slot.Index})
	}
	return nil
}

// Table reads the table that divides d further.
func (d *Device) Table() (*disk.PartitionTable, error) {
	switch len(d.Choices) {
	case 0:
		return disk.ReadPartitions(d.disk)
	case 1:
		c := d.Choices[0]
		table, err := disk.ReadSubpartitions(d.disk, c.Table.Slots[c.Index])
		if err != nil {
			return nil, fmt.Errorf("in partition %d: %w", c.Index, err)
		}
		return table, nil
	}
	return nil, disk.ErrNoPartitionTable
}

// A PartitionedError reports a disk that was opened whole.
type PartitionedError struct {
	Problem string // with a list of the partitions
	flag    string
}

func (e *PartitionedError) Error() string { return e.Problem + ": choose with " + e.flag + " N" }

// ListPartitions adds to err, which says that d holds no volume, the partitions
// that d is divided into, if there are any. The result then does not wrap err,
// since the usual advice, to format, would destroy them.
func (d *Device) ListPartitions(err error) error {
	table, tableErr := d.Table()
	if tableErr != nil {
		return err
	}
	for n := range table.Slots {
		if _, unusable := table.Select(n); unusable == nil {
			flag := [...]string{"--partition", "--subpartition"}[len(d.Choices)]
			return &PartitionedError{fmt.Sprintf("%v; it has %v", err, table), flag}
		}
	}
	return err
}
