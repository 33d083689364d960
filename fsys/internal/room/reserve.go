package room

import (
	"iter"
	"slices"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

// The sizes of what is reserved at once, in blocks. A table grows slowly, and
// keeps what it has not used.
const (
	chunk      = 256
	tableChunk = 8
)

// probation is how many blocks the host must grant before a shortage is over.
const probation = 4096

// Reserves reports whether the device can reserve, as far as is known.
func (k *Keeper) Reserves() bool { return k.reserves.Load() }

// Has reports whether a run is reserved.
func (k *Keeper) Has(run layout.Run) bool { return k.ledger.has(run) }

// Reserve reserves runs, and unless the host is short, the chunks that they lie in.
// The error says that the host has refused.
func (k *Keeper) Reserve(runs []layout.Run) error {
	k.calls.Lock()
	defer k.calls.Unlock()
	for _, run := range runs {
		if k.Has(run) {
			continue
		}
		short := k.Short()
		if !short {
			run = k.widen(run)
		}
		if err := k.reserve(run); err != nil {
			return err
		}
		if k.ledger.add(run); short {
			k.caution.Add(-int64(run.Count))
		}
	}
	return nil
}

// widen rounds a run out to whole chunks, within its table or between the regions.
func (k *Keeper) widen(run layout.Run) layout.Run {
	size, low, high := layout.Addr(chunk), layout.Addr(0), k.sb.Last()
	for _, fixed := range k.sb.Fixed() {
		if fixed.Contains(run.Start) {
			size, low, high = tableChunk, fixed.Start, fixed.End()
			break
		} else if fixed.Start < run.Start {
			low = max(low, fixed.End())
		} else {
			high = min(high, fixed.Start)
		}
	}
	start := max(run.Start-run.Start%size, low)
	end := max(run.End(), min((run.End()+size-1)/size*size, high))
	return layout.Run{Start: start, Count: uint64(end - start)}
}

// LogBlocks returns how many blocks at the start of the log may be written.
func (k *Keeper) LogBlocks() uint64 {
	if !k.Reserves() {
		return k.sb.Log().Count
	}
	return k.log.Load()
}

// ReserveLog makes LogBlocks at least blocks, which the log must have. The error
// says that the host has refused.
func (k *Keeper) ReserveLog(blocks uint64) error {
	k.calls.Lock()
	defer k.calls.Unlock()
	log, have := k.sb.Log(), k.LogBlocks()
	if blocks <= have {
		return nil
	}
	if !k.Short() && blocks > k.sb.LogFloor().Count {
		blocks = min(disk.RoundUp(blocks, chunk), log.Count)
	}
	err := k.reserve(layout.Run{Start: log.Start + layout.Addr(have), Count: blocks - have})
	if err == nil {
		k.log.Store(blocks)
	}
	return err
}

// ExtendLog is ReserveLog for a caller that can empty the log instead, and should
// unless the result is true.
func (k *Keeper) ExtendLog(blocks uint64) bool {
	return blocks <= k.LogBlocks() || !k.Short() && blocks <= k.sb.Log().Count && k.ReserveLog(blocks) == nil
}

// Occupy makes a device that cannot reserve find space for the homes of blocks
// that a commit begins, by writing them. It must come before the commit's record.
func (k *Keeper) Occupy(homes []layout.Addr) error {
	if k.Reserves() {
		return nil
	}
	slices.Sort(homes)
	var buf []byte
	for run := range k.runsOf(homes) {
		buf = append(buf[:0], make([]byte, run.Count*layout.BlockSize)...)
		// Only a block of checksums can be begun while the last commit still needs it.
		// What a rollback begins afresh is in use too, but is read only from its copy.
		if k.sb.Checksums.Contains(run.Start) {
			if _, err := k.dev.ReadAt(buf, run.Start.Offset()); err != nil {
				k.opts.Report(err)
				continue
			}
		}
		if _, err := k.dev.WriteAt(buf, run.Start.Offset()); err != nil {
			return err
		}
	}
	return nil
}

// runsOf joins blocks, which are in order, into runs of at most a chunk. None
// crosses an edge of the checksum table.
func (k *Keeper) runsOf(addrs []layout.Addr) iter.Seq[layout.Run] {
	return func(yield func(layout.Run) bool) {
		for len(addrs) > 0 {
			run, sums := layout.Run{Start: addrs[0]}, k.sb.Checksums.Contains(addrs[0])
			for len(addrs) > 0 && addrs[0] == run.End() && run.Count < chunk && k.sb.Checksums.Contains(addrs[0]) == sums {
				addrs, run.Count = addrs[1:], run.Count+1
			}
			if !yield(run) {
				return
			}
		}
	}
}

// reserveHomes reserves exactly some blocks, which are in order. The error says
// that the host has refused.
func (k *Keeper) reserveHomes(homes []layout.Addr) error {
	k.calls.Lock()
	defer k.calls.Unlock()
	for run := range k.runsOf(homes) {
		if err := k.reserve(run); err != nil {
			return err
		}
	}
	return nil
}
