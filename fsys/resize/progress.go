package resize

import (
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/check"
)

// A meter tells a caller how far the present stage of the work has come.
type meter struct {
	tell func(check.Progress) // may be nil
	now  check.Progress
}

func (m *meter) begin(stage string, blocks uint64) {
	m.now = check.Progress{Stage: stage, Total: layout.Addr(blocks).Offset()}
	m.advance(0)
}

func (m *meter) advance(bytes int64) {
	if m.now.Done += bytes; m.tell != nil {
		m.tell(m.now)
	}
}
