package workload

import (
	"time"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/model"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

// A front works out the states that an operation passes through as it goes
// along its span.
type front struct {
	span   *span
	off    int64
	before *model.Model
	held   [Slots]fsys.Ino
	ino    fsys.Ino
	after  *volumetest.Node // the file once the whole span is done; nil until needed
}

// newFront returns the front of an operation that the model is about to do, or
// false if there is no such file.
func newFront(p *Pair, op Op) (*front, bool) {
	ino, err := p.ideal.resolve(op.span.path)
	if err != nil {
		return nil, false
	}
	f := &front{span: op.span, off: op.span.off, before: p.model.Clone(), held: p.ideal.held, ino: ino}
	now := p.f.Clock.Now()
	f.before.SetClock(func() time.Time { return now })
	if f.off < 0 {
		f.off = f.before.Node(ino).Size
	}
	return f, true
}

// at returns the model as it is once the first length bytes are done.
func (f *front) at(length int64) *model.Model {
	m := f.before.Clone()
	_, _ = f.span.first(length).run(&session{Volume: m, held: f.held}) // If it is refused, no change is the answer.
	return m
}

// guess returns the only length of front that could have left the file as got,
// or one with the same effect. It ends on a block boundary or with the span.
func (f *front) guess(got volumetest.Node) int64 {
	if f.after == nil {
		after := f.at(f.span.length).Node(f.ino)
		f.after = &after
	}
	end := f.off + f.span.length
	if got.Size < f.after.Size {
		end = min(end, got.Size-got.Size%blockSize)
	}
	for _, blocks := range []map[int64]string{got.Blocks, f.after.Blocks} {
		for off := range blocks {
			if off < end && got.Blocks[off] != f.after.Blocks[off] {
				end = off
			}
		}
	}
	return max(end-f.off, 0)
}
