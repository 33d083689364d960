//go:build linux

package fusefs

import (
	"testing"

	"github.com/hanwen/go-fuse/v2/fuse"
)

func TestSequelBeginsWhereTheLastReadEnded(t *testing.T) {
	var reads readTrail
	for i, c := range []struct {
		op        opcode
		node, off uint64
		want      bool
	}{
		{opRead, 2, 0, false},
		{opRead, 2, 100, true},
		{opStatfs, 2, 200, false},
		{opRead, 2, 200, true},
		{opRead, 3, 300, false},
		{opRead, 3, 500, false},
	} {
		in := fuse.ReadIn{InHeader: fuse.InHeader{Opcode: uint32(c.op), NodeId: c.node}, Offset: c.off, Size: 100}
		if got := reads.follow(bytesOf(&in)); got != c.want {
			t.Errorf("request %d: sequel is %v, want %v", i, got, c.want)
		}
	}
}
