package disk

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"syscall"

	"github.com/inodefs/inodefs/disk/internal/reason"
)

// ErrNoPartitionTable reports that a disk or a partition is not divided.
var ErrNoPartitionTable = errors.New("no partition table")

// ErrSectorSize reports that a table cannot be written by, because the size of
// its sectors is not certain. It wraps EINVAL.
var ErrSectorSize = partitionError("nothing shows the size of the sectors that the table counts in")

// A Scheme is a kind of partition table.
type Scheme string

// The schemes.
const (
	MBR Scheme = "MBR" // and the tables within its partitions
	GPT Scheme = "GPT"
)

// TypeMinix is the Type of a MINIX partition in an MBR.
const TypeMinix = "0x81"

// A Partition is one slot of a table.
type Partition struct {
	Type        string // as "0x81" in an MBR and a GUID in a GPT; empty if the slot is
	Bootable    bool
	Start, Size int64 // in bytes, from the start of the disk at any level
}

// A PartitionTable is the division of a disk, or of one of its partitions.
// Its slots are as stored: only [PartitionTable.Select] vouches for one.
type PartitionTable struct {
	Scheme Scheme
	Slots  []Partition

	sectorSize int64
	guessed    bool // nothing shows that sectorSize is right

	noun     string
	diskSize int64
	within   byteRange   // what the table divides
	own      []byteRange // where it is kept
}

type byteRange struct{ start, end int64 }

func (r byteRange) overlaps(o byteRange) bool { return r.start < o.end && o.start < r.end }

func (p Partition) bytes() byteRange { return byteRange{p.Start, p.Start + p.Size} }

// ReadPartitions reads the MBR or GPT of a disk.
//
// An MBR does not record the size of its sectors. That is the device's own, if
// it has one. Otherwise it is 512 or 4096 bytes: the only one by which the
// partitions fit the disk, or else the only one by which they begin with
// filesystems. Failing that the table is read by 512, and none of its slots is
// writable.
func ReadPartitions(dev Device) (*PartitionTable, error) {
	own := dev.Info().SectorSize
	t, err := readPrimary(dev, cmp.Or(own, SectorSize))
	if err != nil {
		return nil, err
	}
	for _, p := range t.Slots {
		if p.Type == typeProtective {
			return readGPT(dev, (p.Start+p.Size)/t.sectorSize-1)
		}
	}
	if own != 0 {
		return t, nil
	}
	large, err := readPrimary(dev, largeSector)
	if err != nil {
		return nil, err
	}
	return likelier(dev, t, large), nil
}

func readPrimary(dev Device, sectorSize int64) (*PartitionTable, error) {
	size := dev.Info().Size
	t := &PartitionTable{Scheme: MBR, sectorSize: sectorSize, noun: "partition", diskSize: size, within: byteRange{0, size}}
	return t, t.readMBR(dev)
}

// ReadSubpartitions reads the division of p, a partition of dev: the logical
// partitions of an extended one, and otherwise a MINIX subpartition table.
func ReadSubpartitions(dev Device, p Partition) (*PartitionTable, error) {
	t := &PartitionTable{Scheme: MBR, noun: "subpartition", diskSize: dev.Info().Size, within: p.bytes()}
	switch primary, err := ReadPartitions(dev); {
	case err == nil:
		t.sectorSize, t.guessed = primary.sectorSize, primary.guessed
	case errors.Is(err, ErrNoPartitionTable):
		t.sectorSize = cmp.Or(dev.Info().SectorSize, SectorSize)
	default:
		return nil, err
	}
	read := t.readMBR
	if p.extended() {
		read = t.readLogical
	}
	if err := read(dev); err != nil {
		return nil, err
	}
	return t, nil
}

// Select returns slot n, counting from 0, if it is in use and lies within the
// disk and within what the table divides.
func (t *PartitionTable) Select(n int) (Partition, error) {
	if n < 0 || n >= len(t.Slots) {
		return Partition{}, t.refuse(n, "is out of range; the table has "+t.String())
	}
	switch p := t.Slots[n]; {
	case p.Type == "":
		return Partition{}, t.refuse(n, "is empty; the table has "+t.String())
	case p.bytes().end > t.diskSize:
		return Partition{}, t.refuse(n, fmt.Sprintf("ends at byte %d of a disk of %d, which may be truncated", p.bytes().end, t.diskSize))
	case p.Start < t.within.start || p.bytes().end > t.within.end:
		return Partition{}, t.refuse(n, "lies outside the space that its table divides")
	default:
		return p, nil
	}
}

// SelectWritable is Select for a partition that will be written, and so must
// share no byte with another or with the table, nor be placed by a guess.
func (t *PartitionTable) SelectWritable(n int) (Partition, error) {
	p, err := t.Select(n)
	if err != nil {
		return Partition{}, err
	}
	for _, r := range t.own {
		if r.overlaps(p.bytes()) {
			return Partition{}, t.refuse(n, "overlaps its table, so it cannot be written")
		}
	}
	for i, other := range t.Slots {
		if i != n && other.Type != "" && other.bytes().overlaps(p.bytes()) {
			return Partition{}, t.refuse(n, fmt.Sprintf("overlaps %s %d, so it cannot be written", t.noun, i))
		}
	}
	if t.guessed {
		return Partition{}, fmt.Errorf("%s %d cannot be written: %w", t.noun, n, ErrSectorSize)
	}
	return p, nil
}

func partitionError(text string) error { return reason.New(text, syscall.EINVAL) }

func (t *PartitionTable) refuse(n int, why string) error {
	return partitionError(fmt.Sprintf("%s %d %s", t.noun, n, why))
}

// String lists the slots in use on one line.
func (t *PartitionTable) String() string {
	var used []string
	for i, p := range t.Slots {
		if p.Type != "" {
			used = append(used, fmt.Sprintf("%d (type %s, %d KiB)", i, p.Type, p.Size>>10))
		}
	}
	switch len(used) {
	case 0:
		return "no " + t.noun + "s"
	case 1:
		return t.noun + " " + used[0]
	}
	return t.noun + "s " + strings.Join(used, ", ")
}
