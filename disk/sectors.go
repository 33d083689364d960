package disk

import "slices"

// largeSector is the size of a sector on a disk that does not use SectorSize.
const largeSector = 4096

// likelier chooses between two readings of one MBR, by small sectors and by large.
// How well the partitions fill the disk proves nothing, since an image may have
// been enlarged.
func likelier(dev Device, small, large *PartitionTable) *PartitionTable {
	if slices.ContainsFunc(large.Slots, func(p Partition) bool { return p.bytes().end > large.diskSize }) {
		return small
	}
	forSmall, forLarge := small.borneOut(dev, large.Slots), large.borneOut(dev, small.Slots)
	if forLarge && !forSmall {
		return large
	}
	small.guessed = forSmall == forLarge
	return small
}

// borneOut reports whether a filesystem begins where the table has a partition
// begin, and a rival reading has none.
func (t *PartitionTable) borneOut(dev Device, rival []Partition) bool {
	return slices.ContainsFunc(t.Slots, func(p Partition) bool {
		shared := slices.ContainsFunc(rival, func(q Partition) bool { return q.Start == p.Start })
		return p.Start > 0 && !shared && hasSignature(dev, p.Start)
	})
}

// signatures are the bytes by which the beginning of a partition is known.
var signatures = [...][]struct {
	at    int
	bytes string
}{
	{{0, "inodefs\x00"}, {24, "\x01\x00"}, {32, "\x00\x00\x00\x00\x00\x00\x00\x00"}}, // the first superblock
	{{mbrSignatureOffset, "\x55\xaa"}},                                               // FAT, NTFS, or a further table
	{{1080, "\x53\xef"}},                                                             // ext2, ext3 and ext4
	{{1048, "\x5a\x4d"}},                                                             // MINIX 3
	{{0, "XFSB"}},
	{{0, "LUKS\xba\xbe"}},
}

func hasSignature(dev Device, off int64) bool {
	head := make([]byte, 3*SectorSize)
	if _, err := dev.ReadAt(head, off); err != nil {
		return false // what cannot be read shows nothing
	}
	for _, signature := range signatures {
		matches := true
		for _, part := range signature {
			matches = matches && string(head[part.at:][:len(part.bytes)]) == part.bytes
		}
		if matches {
			return true
		}
	}
	return false
}
