package disktest

import (
	"fmt"
	"iter"
	"math/rand/v2"
	"strings"

	"github.com/inodefs/inodefs/disk"
)

// A Crash is a state that a power cut could leave.
type Crash struct {
	Device *Device // the caller's own
	After  int     // how many calls of the recording had returned

	unflushed []event
	fates     []fate
}

// A fate is how much of an unflushed call reached the medium.
type fate byte

const (
	lost   fate = 'l'
	landed fate = 'w'
	torn   fate = 't' // some of its sectors
)

// String tells what became of each unflushed call.
func (c Crash) String() string {
	names := map[fate]string{lost: "lost", landed: "landed", torn: "torn"}
	var b strings.Builder
	fmt.Fprintf(&b, "power cut after %d calls", c.After)
	for i, e := range c.unflushed {
		fmt.Fprintf(&b, "; %v %s", e.Call, names[c.fates[i]])
	}
	return b.String()
}

// Crashes yields states that a power cut during the recording could leave: all
// that was flushed, and of the rest any calls, whole or torn at any sectors. A
// discard that lands leaves Marker or zeros.
//
// The power is cut as each flush begins, and at the end. An earlier cut leaves
// nothing new, being one where the later calls are lost. Each cut gives up to
// limit states: every subset of its calls if there is room, or else none, all,
// and a choice of those that lose or land a single call; then random ones.
func (r *Recording) Crashes(rng *rand.Rand, limit int) iter.Seq[Crash] {
	return func(yield func(Crash) bool) {
		durable, events := r.history()
		flushed := 0
		for after := 0; after <= len(events); after++ {
			if after < len(events) && events[after].Op != Flush {
				continue
			}
			unflushed := events[flushed:after]
			for _, fates := range chooseFates(rng, unflushed, limit) {
				m := durable.clone()
				for i, e := range unflushed {
					e.land(&m, fates[i], rng)
				}
				if !yield(Crash{&Device{medium: m}, after, unflushed, fates}) {
					return
				}
			}
			for _, e := range unflushed {
				e.apply(&durable)
			}
			flushed = after + 1
		}
	}
}

// chooseFates returns up to limit outcomes for the calls. Two are alike only if
// they tear something, and then hardly ever at the same sectors.
func chooseFates(rng *rand.Rand, calls []event, limit int) (chosen [][]fate) {
	n := len(calls)
	seen := map[string]bool{}
	add := func(fateOf func(i int) fate) {
		fates := make([]fate, n)
		tears := false
		for i, e := range calls {
			if fates[i] = fateOf(i); fates[i] == torn && !e.canTear() {
				fates[i] = landed
			}
			tears = tears || fates[i] == torn
		}
		if len(chosen) < limit && (tears || !seen[string(fates)]) {
			seen[string(fates)] = true
			chosen = append(chosen, fates)
		}
	}
	pick := func(cond bool, yes, no fate) fate {
		if cond {
			return yes
		}
		return no
	}

	add(func(int) fate { return lost })
	add(func(int) fate { return landed })
	if n < 30 && 1<<n <= limit {
		for set := range 1 << n {
			add(func(i int) fate { return pick(set>>i&1 == 1, landed, lost) })
		}
	}
	// Most faults of order need one call to be the odd one out.
	odd := [][2]fate{{lost, landed}, {landed, lost}, {torn, landed}}
	for _, k := range rng.Perm(n * len(odd)) {
		if len(chosen) >= limit-limit/4 {
			break
		}
		add(func(i int) fate { return pick(i == k%n, odd[k/n][0], odd[k/n][1]) })
	}
	for range min(limit, 2*n) {
		share := rng.Float64()
		add(func(int) fate { return pick(rng.Float64() < share, pick(rng.IntN(4) == 0, torn, landed), lost) })
	}
	return chosen
}

func (e event) canTear() bool {
	return e.Op != Resize && e.Off%disk.SectorSize+e.Length > disk.SectorSize
}

// land applies as much of e as its fate says, within the medium's size.
func (e event) land(m *medium, f fate, rng *rand.Rand) {
	end := min(e.Off+e.Length, m.size)
	switch {
	case f == lost:
	case e.Op == Resize:
		e.apply(m)
	case e.Off >= end:
	case f == torn:
		// Runs of sectors land and are lost by turns. Their length is of any
		// order, from one sector to the whole call.
		sectors := e.Length/disk.SectorSize + 1
		longest := max(sectors>>rng.IntN(8), 1)
		lands := rng.IntN(2) == 0
		for from := e.Off - e.Off%disk.SectorSize; from < end; lands = !lands {
			to := min(from+(1+rng.Int64N(longest))*disk.SectorSize, end)
			if lands {
				e.part(from, to).land(m, landed, rng)
			}
			from = to
		}
	case e.Op == Discard && rng.IntN(2) == 0:
		m.fill(e.Off, end, zeros)
	default:
		e.part(e.Off, end).apply(m)
	}
}
