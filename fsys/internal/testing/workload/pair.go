package workload

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"syscall"
	"time"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/model"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

const (
	blockSize = volumetest.BlockSize

	// largestAtomic is the longest span that takes one step, given room.
	largestAtomic = 1 << 20

	// slack is how many blocks an operation may want for metadata, beside its data.
	slack = 12

	// copySlack is how many more it may want to copy aside for a snapshot.
	copySlack = 40
)

// A Pair is a volume and a model that have been through the same operations.
//
// The model has no limits, so the volume may refuse an operation with ENOSPC,
// but only if it is short of space or inodes. Then it must not have changed, or
// else have done the front of a span, and the model follows it.
type Pair struct {
	// Cramped lets the volume refuse any operation that may need a block, as it does
	// when its host is full.
	Cramped bool

	f       *volumetest.Fixture
	model   *model.Model
	real    session
	ideal   session
	log     []string
	history *History // nil unless Record was called
	starved bool     // it has been so full under a snapshot that a deleted file may not be freed yet
}

// NewPair returns a Pair whose model starts with what the volume holds.
func NewPair(f *volumetest.Fixture) *Pair {
	f.T.Helper()
	m, err := model.Of(f.Volume, f.Clock.Now)
	f.Must(err)
	return &Pair{f: f, model: m, real: session{Volume: f.Volume}, ideal: session{Volume: m}}
}

// padding is what makes a name long.
var padding = regexp.MustCompile(`_{8,}`)

// Log returns the last operations, a line for each.
func (p *Pair) Log() string {
	return padding.ReplaceAllString(strings.Join(p.log[max(len(p.log)-60, 0):], "\n"), "_…")
}

func (p *Pair) fatalf(format string, args ...any) {
	p.f.T.Helper()
	p.f.T.Fatalf("%s\nafter:\n%s", fmt.Sprintf(format, args...), p.Log())
}

// Do runs operations on both, each at a later time.
func (p *Pair) Do(ops ...Op) {
	p.f.T.Helper()
	for _, op := range ops {
		if err := p.Try(op); err != nil {
			p.fatalf("%v: %v", op, err)
		}
	}
}

// Try is Do for a volume whose device may fail. It returns an EIO or EROFS of
// the volume's, in which case the model has followed only the front of a write.
func (p *Pair) Try(op Op) error {
	p.f.T.Helper()
	p.f.Clock.Advance(time.Second + time.Nanosecond)
	p.log = append(p.log, fmt.Sprintf("%4d %v", len(p.log)+1, op))
	usage, _ := p.real.StatFS() // If the device fails, the volume counts as full.
	if p.Cramped {
		usage.FreeBlocks = 0
	}
	tight := op.needs != always && usage.FreeBlocks < uint64(op.needs/blockSize+slack)
	if usage.SnapshotBlocks > 0 && !op.evenWithSnapshots {
		tight = usage.FreeBlocks < uint64((op.needs+p.allocated(op.copies))/blockSize+slack+copySlack)
		p.starved = p.starved || usage.FreeBlocks == 0
	}
	step := p.history.begin(p, op, tight)

	p.real.written = 0
	got, err := op.run(&p.real)
	errno := errnoOf(err)
	if err != nil {
		p.log[len(p.log)-1] += ": " + errno.Error()
	}
	switch errno {
	case syscall.EIO, syscall.EROFS:
		step.failed(p, op)
		p.followFront(op)
		step.end(p, false)
		return err
	case syscall.ENOSPC:
		if !tight && (op.needs == always || usage.FreeInodes > 0) {
			p.fatalf("%v with %d blocks and %d inodes free", err, usage.FreeBlocks, usage.FreeInodes)
		}
		p.followFront(op)
	default:
		want, wantErr := op.run(&p.ideal)
		if errno != errnoOf(wantErr) {
			p.fatalf("error %v, want %v", err, wantErr)
		}
		if err == nil && got != want {
			p.fatalf("got  %s\nwant %s", got, want)
		}
	}
	step.end(p, op.syncs && err == nil)
	return nil
}

// allocated returns the bytes that the file at a path takes, or 0 if there is none.
func (p *Pair) allocated(name string) int64 {
	if name == "" {
		return 0
	}
	ino, _ := p.real.resolve(name)
	attr, _ := p.real.GetAttr(ino)
	return attr.Allocated
}

// errnoOf returns the Errno in err, or one that no volume gives if it has none.
func errnoOf(err error) syscall.Errno {
	errno, ok := errors.AsType[syscall.Errno](err)
	if err != nil && !ok {
		return syscall.EDOM
	}
	return errno
}

// followFront has the model do as much of a span as the volume did.
func (p *Pair) followFront(op Op) {
	p.f.T.Helper()
	if op.span == nil {
		return
	}
	front, ok := newFront(p, op)
	if !ok {
		return
	}
	length := p.real.written
	if !op.span.counted {
		ino, err := p.real.resolve(op.span.path)
		attr, attrErr := p.real.GetAttr(ino)
		if err != nil || attrErr != nil || !attr.Ctime.Equal(p.f.Clock.Now()) {
			return
		}
		length = front.guess(volumetest.ReadNode(p.real, attr))
	}
	if length == 0 {
		return
	}
	if op.span.counted && (front.off+length)%blockSize != 0 && length != op.span.length {
		p.fatalf("stopped after %d bytes, within a block", length)
	}
	_, err := op.span.first(length).run(&p.ideal)
	p.f.Must(err)
}

// Reopen closes and opens the volume, which drops every hold.
func (p *Pair) Reopen() {
	p.f.T.Helper()
	p.log = append(p.log, fmt.Sprintf("%4d reopen", len(p.log)+1))
	step := p.history.begin(p, Op{}, false)
	p.f.Shut()
	p.f.Must(p.model.Close())
	step.end(p, true)
	p.f.Reopen()
	p.real, p.ideal = session{Volume: p.f.Volume}, session{Volume: p.model}
}

// Tree returns the model's tree, without its snapshots.
func (p *Pair) Tree() volumetest.Tree { return p.model.Tree() }

// Compare fails the test unless the two agree on everything: the tree, each snapshot, the
// inodes that are held, how many are in use, and where the holes are.
func (p *Pair) Compare() {
	p.f.T.Helper()
	tree, err := volumetest.ReadAll(p.real.Volume)
	want := p.model.All()
	if diff := tree.Diff(want); diff != "" || err != nil {
		p.fatalf("the volume differs from the model (%v):\n%s", err, diff)
	}
	for name, node := range tree {
		if node.Mode.IsRegular() && !volumetest.InSnapshot(name) {
			p.compareHoles(name, node, want[name].Ino)
		}
	}
	for slot, ino := range p.real.held {
		if ino == 0 {
			continue
		}
		attr, err := p.real.GetAttr(ino)
		node := volumetest.ReadNode(p.real, attr)
		if diff := node.Diff(p.model.Node(p.ideal.held[slot])); diff != "" {
			p.fatalf("#%d differs from the model (%v): %s", slot, err, diff)
		}
	}
	usage := p.f.Usage()
	ideal, _ := p.model.StatFS()
	if got, want := usage.Inodes-usage.FreeInodes, ideal.Inodes-ideal.FreeInodes; got < want || got > want && !p.starved {
		p.fatalf("%d inodes are in use, want %d", got, want)
	}
}

// compareHoles checks that every byte but zeros is in data, and that no block is
// data unless the model has written to it. The first may always be, since a tiny
// file has no blocks to tell apart.
func (p *Pair) compareHoles(name string, node volumetest.Node, ideal fsys.Ino) {
	p.f.T.Helper()
	covered := 0
	p.f.Must(volumetest.DataBlocks(p.real, node.Attr, func(off int64) {
		if hole, _ := p.model.NextHole(ideal, off); hole == off && off > 0 {
			p.fatalf("%s has data at %d, where the model has a hole", name, off)
		}
		if node.Blocks[off] != "" {
			covered++
		}
	}))
	if covered != len(node.Blocks) {
		p.fatalf("%s has %d blocks that are not zeros, and %d of them outside holes", name, len(node.Blocks), covered)
	}
}
