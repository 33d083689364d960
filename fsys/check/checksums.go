package check

import "github.com/inodefs/inodefs/disk/layout"

// checksums reads the checksum table, and verifies file data against it.
type checksums struct {
	*volume
	recent [64]*checksumBlock // by index in the table, modulo their number
}

type checksumBlock struct {
	ref    layout.Ref
	bytes  []byte
	damage error
}

// block returns the block of the table that covers addr, even if it is damaged.
func (c *checksums) block(addr layout.Addr) ([]byte, error) {
	ref, _ := c.sb.ChecksumRef(addr)
	place := &c.recent[ref.Owner%uint64(len(c.recent))]
	if *place == nil {
		*place = &checksumBlock{bytes: make([]byte, layout.BlockSize)}
	}
	b := *place
	if b.ref != ref {
		b.ref, b.damage = ref, c.read(ref, b.bytes)
	}
	return b.bytes, b.damage
}

// verifyData reads a run of file data, and returns the parts that are damaged. It
// also reports whether any part has no checksum to be held to. A checksum that
// matches counts even in a damaged block of the table, since no damage is so lucky.
func (c *checksums) verifyData(run layout.Run) (bad []layout.Run, unverified bool) {
	c.eachBlock(run, func(addr layout.Addr, data []byte, readable bool) {
		table, err := c.block(addr)
		switch {
		case readable && c.sb.DataSum(data) == layout.Checksum(table, int(addr%layout.ChecksumsPerBlock)):
		case readable && err != nil:
			unverified = true
		default:
			bad = extend(bad, addr)
		}
	})
	return bad, unverified
}
