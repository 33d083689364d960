//go:build linux

package fusefs

import "time"

const (
	// pollWindow is how long a reader tries for the next request before it
	// sleeps: enough for the caller to wake and ask again.
	pollWindow = 100 * time.Microsecond

	// maxPollDebt bounds how many requests pass between two polls that fail.
	maxPollDebt = 64
)

// A poller decides whether a reader that finds no request tries again at once.
// Polls that keep failing mean a slow caller, or one that is waiting for this
// very CPU, so each failure in a row doubles the number of polls left out.
type poller struct {
	until time.Duration // when the poll under way ends, or zero
	debt  int           // polls to leave out after the next failure
	skip  int           // polls still to leave out
}

// begin starts a poll, unless this one is to be left out.
func (p *poller) begin() {
	if p.skip > 0 {
		p.skip--
		return
	}
	p.until = now() + pollWindow
}

// again reports whether to try once more.
func (p *poller) again() bool {
	if p.until == 0 {
		return false
	}
	if now() < p.until {
		return true
	}
	p.until, p.skip = 0, p.debt
	p.debt = min(2*p.debt+1, maxPollDebt)
	return false
}

// caught notes that a request has come.
func (p *poller) caught() {
	if p.until != 0 {
		p.until, p.debt = 0, p.debt/2
	}
}

var epoch = time.Now()

// now reads the monotonic clock alone, at half the cost of time.Now.
func now() time.Duration { return time.Since(epoch) }
