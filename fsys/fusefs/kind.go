//go:build linux

package fusefs

import (
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/hanwen/go-fuse/v2/fuse"
)

const (
	// slowRequest is the time beyond which a request is worth another thread.
	slowRequest = 100 * time.Microsecond

	// slowSequel is the same for a sequel. Whatever lies below is reading ahead,
	// so more threads would mostly wait for the same bytes.
	slowSequel = 2 * time.Millisecond
)

// A kind is the requests that the loop expects to take about as long as each
// other: those of one opcode, or the sequels.
type kind struct {
	sequel bool // a read that begins where the last one ended

	// hindrance rises with each request that was in another's way, or would have
	// been, and falls with each that was not. A lone caller's never are, however
	// slow, and a second thread would only delay them.
	hindrance *atomic.Int32
}

func (k kind) slow() time.Duration {
	if k.sequel {
		return slowSequel
	}
	return slowRequest
}

func (k kind) hinders() bool { return k.hindrance.Load() >= 2 }

func (k kind) note(hindered bool) {
	switch h := k.hindrance.Load(); {
	case hindered && h < 8:
		k.hindrance.Store(h + 1)
	case !hindered && h > 0:
		k.hindrance.Store(h - 1)
	}
}

// kinds is the record of a connection's requests.
type kinds struct {
	counts          [opcodes]atomic.Uint64
	hindrance       [opcodes]atomic.Int32
	sequelHindrance atomic.Int32
	readEnd         atomic.Uint64 // the last read's node and end, in one word
}

// sort counts a request from receive, and returns its kind.
func (all *kinds) sort(request []byte) kind {
	op := opcode(headerOf(request).Opcode)
	op = when(op < opcodes, op)
	all.counts[op].Add(1)
	if op == opRead {
		in := (*fuse.ReadIn)(unsafe.Pointer(&request[0]))
		start := in.NodeId<<44 + in.Offset // a collision costs only time
		if all.readEnd.Swap(start+uint64(in.Size)) == start {
			return kind{sequel: true, hindrance: &all.sequelHindrance}
		}
	}
	return kind{hindrance: &all.hindrance[op]}
}
