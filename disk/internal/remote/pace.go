package remote

import (
	"math"
	"time"
)

const (
	// backlog is how long a request should have to wait behind those in flight.
	backlog = 250 * time.Millisecond

	// minWindow is a backlog's worth on the slowest link, of 128 KiB a second.
	minWindow = 32 << 10

	// memory is the time over which a link's speed is averaged. It is several
	// backlogs, so that a throttle's first burst does not pass for its speed.
	memory = time.Second
)

// A pace bounds the bytes in flight in one direction, to what the link has
// lately carried in its least latency plus the backlog. While answers come
// sooner than that the window grows, and when they come later it shrinks. An
// idle link is forgotten, since it may have changed.
type pace struct {
	inFlight int64
	latency  time.Duration // the least measured; 0 until one is
	carried  float64       // bytes answered, fading with their age
	updated  time.Time     // when carried was right
}

// window returns how many bytes may be in flight.
func (p *pace) window() int64 {
	p.fade()
	return max(minWindow, int64(p.carried*(p.latency+backlog).Seconds()/memory.Seconds()))
}

// fits reports whether n more bytes may be sent.
func (p *pace) fits(n int64) bool { return p.inFlight == 0 || p.inFlight+n <= p.window() }

// measure notes that n bytes were carried, and how long their answer took. It
// returns the share of the window with which it would have come in good time.
func (p *pace) measure(n int64, took time.Duration) (share float64) {
	p.fade()
	p.carried += float64(n)
	if p.latency == 0 || took < p.latency {
		// An answer that waited for a stopped process must not open the window.
		p.latency = min(max(took, 1), memory)
	}
	return float64(p.latency+backlog) / float64(max(took, p.latency+backlog))
}

// ease narrows the window at once, for the sake of an urgent request that waited.
func (p *pace) ease(share float64) { p.carried *= share }

func (p *pace) fade() {
	now := time.Now()
	p.carried *= math.Exp(-now.Sub(p.updated).Seconds() / memory.Seconds())
	p.updated = now
}
