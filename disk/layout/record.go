package layout

import (
	"errors"
	"iter"
)

// A Record is what one commit changes: a series of steps, each of them
//
//	0  type     u16
//	2  length   u16, of what follows the address
//	4  address  u64
//
// and then, for StepPatch and StepInit, spans of { offset u16, length u16,
// bytes }, and for StepData { count u32, digest u32 }.
//
// A patch holds every byte that changed, the header's checksum among them.
// Patching is therefore right over any mixture of sectors that the block has had
// since the log began, and a block that was damaged at home stays visibly so.
type Record []byte

// StepType says what a step does.
type StepType uint16

// The step types.
const (
	StepPatch  StepType = 1 + iota // change bytes of a metadata block
	StepInit                       // the same, to a block of zeros
	StepRevoke                     // the block is free: forget the steps before
	StepData                       // file data that the commit's flush made durable
)

// The most bytes that a step of each type takes.
const (
	RevokeSize   = 12
	DataStepSize = RevokeSize + 8
	MaxPatchSize = RevokeSize + 4 + BlockSize
)

var zeroBlock [BlockSize]byte

func (r Record) begin(t StepType, length int, addr Addr) Record {
	return le.AppendUint64(le.AppendUint16(le.AppendUint16(r, uint16(t)), uint16(length)), uint64(addr))
}

// AppendPatch appends the step that turns old into block. With no old block it
// is a StepInit.
func (r Record) AppendPatch(addr Addr, old, block []byte) Record {
	t, base := StepPatch, len(r)
	if old == nil {
		t, old = StepInit, zeroBlock[:]
	}
	r = r.begin(t, 0, addr)
	// Spans are whole words, so each word left out pays for a span's header.
	a, b := (*[BlockSize]byte)(old), (*[BlockSize]byte)(block)
	for i := 0; i < BlockSize; i += 8 {
		start := i
		for i < BlockSize && le.Uint64(a[i:]) != le.Uint64(b[i:]) {
			i += 8
		}
		if i > start {
			r = append(le.AppendUint16(le.AppendUint16(r, uint16(start)), uint16(i-start)), b[start:i]...)
		}
	}
	le.PutUint16(r[base+2:], uint16(len(r)-base-RevokeSize))
	return r
}

// AppendRevoke appends a StepRevoke.
func (r Record) AppendRevoke(addr Addr) Record { return r.begin(StepRevoke, 0, addr) }

// AppendData appends a StepData for the blocks from addr on with these checksums.
func (r Record) AppendData(addr Addr, sums []uint32) Record {
	return le.AppendUint32(le.AppendUint32(r.begin(StepData, 8, addr), uint32(len(sums))), Digest(sums))
}

// MaxDataStep is the most blocks that one StepData covers.
const MaxDataStep = 64

// Digest returns the unsalted checksum of at most MaxDataStep checksums.
func Digest(sums []uint32) uint32 {
	b := make([]byte, 0, MaxDataStep*checksumSize)
	for _, sum := range sums {
		b = le.AppendUint32(b, sum)
	}
	return Salt(0).Sum(b)
}

// A Step is one decoded step of a record.
type Step struct {
	Type   StepType
	Run           // one block, except for StepData
	Digest uint32 // of StepData
	spans  []byte
}

var errBadStep = errors.New("a step is malformed")

// Steps decodes a record. An error ends it.
func (g *Geometry) Steps(r Record) iter.Seq2[Step, error] {
	return func(yield func(Step, error) bool) {
		for len(r) > 0 {
			step, size := g.decodeStep(r)
			if size == 0 {
				yield(Step{}, errBadStep)
				return
			}
			if r = r[size:]; !yield(step, nil) {
				return
			}
		}
	}
}

// decodeStep returns the first step and its size, which is 0 if it is malformed.
func (g *Geometry) decodeStep(r Record) (Step, int) {
	if len(r) < RevokeSize || len(r) < RevokeSize+int(le.Uint16(r[2:])) {
		return Step{}, 0
	}
	rest := r[RevokeSize:][:le.Uint16(r[2:])]
	s := Step{Type: StepType(le.Uint16(r)), Run: Run{Addr(le.Uint64(r[4:])), 1}}
	ok := false
	switch s.Type {
	case StepPatch, StepInit:
		s.spans = rest
		ok = g.journaled(s.Start) && eachSpan(rest, func(int, []byte) {})
	case StepRevoke:
		ok = g.InData(s.Run)
	case StepData:
		if len(rest) == 8 {
			s.Count, s.Digest = uint64(le.Uint32(rest)), le.Uint32(rest[4:])
			ok = s.Count <= MaxDataStep && g.InData(s.Run)
		}
	}
	if !ok {
		return Step{}, 0
	}
	return s, RevokeSize + len(rest)
}

// journaled reports whether the journal may change a block.
func (g *Geometry) journaled(a Addr) bool {
	return a > 0 && a < g.Last() && !g.Journal.Contains(a) && !g.Claim.Contains(a)
}

// Apply makes a StepPatch's or a StepInit's change to a block.
func (s Step) Apply(block []byte) {
	if s.Type == StepInit {
		clear(block)
	}
	eachSpan(s.spans, func(off int, b []byte) { copy(block[off:], b) })
}

func eachSpan(spans []byte, visit func(off int, b []byte)) (wellFormed bool) {
	for len(spans) >= 4 {
		off, n := int(le.Uint16(spans)), int(le.Uint16(spans[2:]))
		if n > len(spans)-4 || off+n > BlockSize {
			return false
		}
		visit(off, spans[4:4+n])
		spans = spans[4+n:]
	}
	return len(spans) == 0
}
