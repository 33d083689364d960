package snapshot

import (
	"testing"

	"github.com/inodefs/inodefs/disk/layout"
)

type readerFunc func([]byte, int64) (int, error)

func (f readerFunc) ReadAt(p []byte, off int64) (int, error) { return f(p, off) }

// Growth in two steps may move a table away and back. A read of its place in between
// finds nothing, though the place is the same before and after.
func TestPastReadsAgainAfterGrowth(t *testing.T) {
	g, err := layout.Plan(1000, 0, 0)
	if err != nil {
		t.Fatal(err)
	}
	sb, ref := &layout.Superblock{Geometry: g}, g.StateRef()
	var past *Past
	grown := false
	past = NewPast(readerFunc(func(p []byte, _ int64) (int, error) {
		if clear(p); grown {
			ref.Put(p)
			layout.Seal(p, sb.Salt, 1)
		} else {
			g.Blocks, grown = 2*g.Blocks, true
			past.Grown(g)
		}
		return len(p), nil
	}), sb, 1, nil)

	block := make([]byte, layout.BlockSize)
	if _, err := past.ReadAt(block, ref.Addr.Offset()); err != nil {
		t.Fatal(err)
	}
	if err := layout.Verify(block, sb.Salt, ref); err != nil {
		t.Error(err)
	}
}
