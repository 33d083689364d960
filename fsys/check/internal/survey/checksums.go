package survey

import "github.com/inodefs/inodefs/disk/layout"

// checksums reads the checksum table.
type checksums struct {
	*Reader
	recent [64]*checksumBlock // by index in the table, modulo their number
}

type checksumBlock struct {
	ref    layout.Ref
	bytes  []byte
	damage error
}

// block returns the block of the table that covers addr, even if it is damaged.
func (c *checksums) block(addr layout.Addr) ([]byte, error) {
	ref, _ := c.Super.ChecksumRef(addr)
	place := &c.recent[ref.Owner%uint64(len(c.recent))]
	if *place == nil {
		*place = &checksumBlock{bytes: make([]byte, layout.BlockSize)}
	}
	b := *place
	if b.ref != ref {
		b.ref, b.damage = ref, c.Read(ref, b.bytes)
	}
	return b.bytes, b.damage
}

// VerifyData reads a run of file data, and returns the parts that are damaged. It
// also reports whether any part has no checksum to be held to. A checksum that
// matches counts even in a damaged block of the table, since no damage is so lucky.
func (s *Survey) VerifyData(run layout.Run) (bad []layout.Run, unverified bool) {
	s.EachBlock(run, func(addr layout.Addr, data []byte, readable bool) {
		table, err := s.sums.block(addr)
		switch {
		case readable && s.Super.DataSum(data) == layout.Checksum(table, int(addr%layout.ChecksumsPerBlock)):
		case readable && err != nil:
			unverified = true
		default:
			bad = AppendBlock(bad, addr)
		}
	})
	return bad, unverified
}
