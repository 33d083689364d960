//go:build linux

package fusefs

import (
	"sync/atomic"
	"unsafe"

	"github.com/hanwen/go-fuse/v2/fuse"
)

// A kind is the record of the requests with one opcode.
type kind struct {
	count atomic.Uint64

	// hindrance rises with each request that was in another's way, or would have
	// been, and falls with each that was not. A lone caller's never are, however
	// slow, and a second thread would only delay them.
	hindrance atomic.Int32
}

func (k *kind) hinders() bool { return k.hindrance.Load() >= 2 }

func (k *kind) note(hindered bool) {
	switch h := k.hindrance.Load(); {
	case hindered && h < 8:
		k.hindrance.Store(h + 1)
	case !hindered && h > 0:
		k.hindrance.Store(h - 1)
	}
}

// A readTrail recognises sequels: reads that begin where the last one ended.
type readTrail struct {
	end atomic.Uint64 // the last read's node and end, in one word
}

// follow notes a request from receive, and reports whether it is a sequel.
func (t *readTrail) follow(request []byte) bool {
	if opcodeOf(request) != opRead {
		return false
	}
	in := (*fuse.ReadIn)(unsafe.Pointer(&request[0]))
	start := in.NodeId<<44 + in.Offset // a collision costs only time
	return t.end.Swap(start+uint64(in.Size)) == start
}
