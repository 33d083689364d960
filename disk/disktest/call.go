package disktest

import (
	"fmt"
	"strings"
)

// An Op is a kind of call to a device. Ops may be or-ed into a set.
type Op uint8

// The Ops.
const (
	Read Op = 1 << iota
	Write
	Flush
	Discard
	Resize
)

// String names each Op in the set.
func (op Op) String() string {
	var names []string
	for i, name := range []string{"read", "write", "flush", "discard", "resize"} {
		if op&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	return strings.Join(names, "|")
}

// A Call is one call to a device.
type Call struct {
	Op     Op
	Off    int64
	Length int64 // for Resize, the new size
}

// String gives the call as "write 4096@8192".
func (c Call) String() string {
	if c.Op == Flush {
		return c.Op.String()
	}
	return fmt.Sprintf("%v %d@%d", c.Op, c.Length, c.Off)
}

// An event is a call that may change the medium, with the bytes of a write.
type event struct {
	Call
	data []byte
}

func (e event) apply(m *medium) {
	switch e.Op {
	case Write:
		m.write(e.data, e.Off)
	case Discard:
		m.fill(e.Off, e.Off+e.Length, markers)
	case Resize:
		m.resize(e.Length)
	}
}

// part returns what the write or discard e does to [from, to).
func (e event) part(from, to int64) event {
	from, to = max(from, e.Off), min(to, e.Off+e.Length)
	part := event{Call: Call{e.Op, from, to - from}}
	if e.Op == Write {
		part.data = e.data[from-e.Off : to-e.Off]
	}
	return part
}
