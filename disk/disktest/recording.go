package disktest

import (
	"slices"
	"sync"
)

// A Recording is the history of a Device: what it held, and each write,
// discard, resize and flush since. Reads are not in it.
type Recording struct {
	mu     sync.Mutex // guards start and events
	start  medium
	events []event // only appended to
}

// Record starts a new recording, which takes what d holds now as durable.
func (d *Device) Record() *Recording {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.recording = &Recording{start: d.medium.clone()}
	return d.recording
}

func (r *Recording) add(e event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.events = append(r.events, e)
}

// history returns a medium of the caller's own, and the events that follow it.
func (r *Recording) history() (medium, []event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.start.clone(), r.events
}

// Len returns the number of calls so far. What had returned by then precedes
// every Crash whose After is at least that.
func (r *Recording) Len() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.events)
}

// Calls returns the calls so far.
func (r *Recording) Calls() []Call {
	_, events := r.history()
	calls := make([]Call, len(events))
	for i, e := range events {
		calls[i] = e.Call
	}
	return calls
}

// Kill returns the device as a process killed after n calls leaves it: all that
// was written can be read, but what was not flushed is only in the host's
// cache. The device's recording opens with those unflushed calls, so that its
// crashes may still lose them.
func (r *Recording) Kill(n int) (*Device, *Recording) {
	m, events := r.history()
	flushed := n
	for flushed > 0 && events[flushed-1].Op != Flush {
		flushed--
	}
	for _, e := range events[:flushed] {
		e.apply(&m)
	}
	next := &Recording{start: m.clone(), events: slices.Clone(events[flushed:n])}
	for _, e := range next.events {
		e.apply(&m)
	}
	return &Device{medium: m, recording: next}, next
}
