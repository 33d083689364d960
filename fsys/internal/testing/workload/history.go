package workload

import (
	"fmt"

	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

// A History is the states that a model went through, each tied to the calls
// that the volume made to its device meanwhile.
type History struct {
	*disktest.Recording
	steps []*step // the first is the state when the recording began
}

// A step is one operation in a History.
type step struct {
	line       int // in the Pair's log
	begun      int // the length of the recording before the operation
	ended      int // and after it
	synced     bool
	tree       volumetest.Tree
	maybe      volumetest.Tree // what it would have left, if the device failed under it
	front      *front          // set if it was allowed to take steps
	frontTrees map[int64]volumetest.Tree
}

// Record starts a History within a recording of the volume's device. All that
// the volume holds so far must be durable.
func (p *Pair) Record(rec *disktest.Recording) *History {
	p.history = &History{Recording: rec, steps: []*step{{line: len(p.log), synced: true, tree: p.model.All()}}}
	return p.history
}

// begin opens a step, or returns nil if h is nil.
func (h *History) begin(p *Pair, op Op, tight bool) *step {
	if h == nil {
		return nil
	}
	s := &step{line: len(p.log), begun: h.Len()}
	if op.span != nil && (tight || op.span.length > largestAtomic) {
		s.front, _ = newFront(p, op)
		s.frontTrees = map[int64]volumetest.Tree{}
	}
	h.steps = append(h.steps, s)
	return s
}

// failed notes that the device failed under op, which a crash may yet show done:
// a commit whose flush has failed can be on the medium all the same.
func (s *step) failed(p *Pair, op Op) {
	if s != nil {
		m := p.model.Clone()
		_, _ = op.run(&session{Volume: m, held: p.ideal.held}) // If it is refused, no change is the answer.
		s.maybe = m.All()
	}
}

func (s *step) end(p *Pair, synced bool) {
	if s != nil {
		s.ended, s.synced, s.tree = p.history.Len(), synced, p.model.All()
	}
}

// left reports whether the operation, whole or in part, leaves got.
func (s *step) left(got volumetest.Tree, inPart bool) bool {
	if got.Equal(s.tree) {
		return true
	}
	if !inPart {
		return false
	}
	if s.maybe != nil && got.Equal(s.maybe) {
		return true
	}
	if s.front == nil {
		return false
	}
	for name, node := range s.tree {
		if node.Ino == s.front.ino && !volumetest.InSnapshot(name) {
			length := s.front.guess(got[name])
			if s.frontTrees[length] == nil {
				s.frontTrees[length] = s.front.at(length).All()
			}
			return got.Equal(s.frontTrees[length])
		}
	}
	return false
}

// Explain returns an error unless got is a state that may be left by a crash
// after so many calls of the recording: that after some prefix of the operations
// that had begun, which holds all up to the last sync that had returned.
func (h *History) Explain(got volumetest.Tree, after int) error {
	first, last := 0, 0
	for i, s := range h.steps {
		if s.begun > after {
			break
		}
		if last = i; s.synced && s.ended <= after {
			first = i
		}
	}
	for i := first; i <= last; i++ {
		if h.steps[i].left(got, i > first) {
			return nil
		}
	}

	nearest, diff := 0, ""
	for i, s := range h.steps {
		if d := got.Diff(s.tree); i == 0 || len(d) < len(diff) {
			nearest, diff = s.line, d
		}
	}
	return fmt.Errorf("the tree is not that after any of operations %d to %d; it is nearest to that after %d\n%s",
		h.steps[first].line, h.steps[last].line, nearest, diff)
}
