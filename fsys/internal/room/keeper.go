// Package room sees that a sparse image has space on its host before the volume
// counts on it, and gives back the space that the volume does not need.
//
// A failed write is final, so a full host must be found out before the write. An
// operation stands only if three things are reserved: the blocks of its data, the
// homes of the metadata blocks that it begins, and enough of the log for the
// running transaction. A commit and a checkpoint then need nothing new. The log's
// floor is never given back, and deleting needs no more than that.
//
// Space is reserved a chunk at a time, and freed runs are given back only if they
// are long. Once the host has refused, the Keeper is short: it gives back every
// free block, and reserves no more than it is asked for, until the host has shown
// that it has space again.
//
// On a device that cannot reserve, any write may be the one that fails. There the
// homes of new blocks are written ahead of their record, so that at least no
// commit needs space to be recovered.
package room

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

// minDiscard is the shortest run that is worth a call of the device, in blocks.
const minDiscard = 16

// Options say how a Keeper works.
type Options struct {
	// Host is the device below the claim. A reservation changes no byte, so it
	// needs no lease, and goes there directly.
	Host disk.Device

	NoDiscard bool

	// Spare, if set, says of a run that the bitmap calls free whether it really is.
	Spare func(layout.Run) bool

	// Report is told of each failure that the Keeper gets past.
	Report func(error)
}

// A Keeper looks after the host's space for one writer of a volume. It is safe
// for concurrent use, and asking what it has never waits for the device.
type Keeper struct {
	dev  disk.Device
	sb   *layout.Superblock
	opts Options

	reserves, discards atomic.Bool

	// calls is held over each reservation or discard until its effect is noted,
	// so that the notes are in the order of the effects.
	calls   sync.Mutex
	ledger  ledger
	log     atomic.Uint64 // how many blocks at the start of the log are reserved
	caution atomic.Int64  // how many more blocks the host must grant to end a shortage
}

// New returns the Keeper of a volume, which it changes only through dev.
func New(dev disk.Device, sb *layout.Superblock, opts Options) *Keeper {
	k := &Keeper{dev: dev, sb: sb, opts: opts}
	k.reserves.Store(true)
	k.discards.Store(!opts.NoDiscard)
	return k
}

// Refused reports whether err says that the host has no space to give.
func Refused(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

// Short reports whether the host has lately refused space.
func (k *Keeper) Short() bool { return k.caution.Load() > 0 }

// Idle reports whether no reservation or discard is under way.
func (k *Keeper) Idle() bool {
	idle := k.calls.TryLock()
	if idle {
		k.calls.Unlock()
	}
	return idle
}

// Hoarding reports whether the only space to be had may be that of blocks which
// were freed and could not be given back.
func (k *Keeper) Hoarding() bool { return k.Short() && !k.discards.Load() }

// Freed gives back blocks that no durable state has, if that is worth a call.
func (k *Keeper) Freed(run layout.Run) {
	if run.Count >= minDiscard || k.Short() {
		k.discard(run)
	}
}

// discard gives a run back. Failing only turns discards off, and not even that
// if the host lacked the space to split an extent.
func (k *Keeper) discard(run layout.Run) {
	if run.Count == 0 || !k.discards.Load() {
		return
	}
	if err := k.destroy(run); err != nil && !Refused(err) {
		k.giveUp(&k.discards, "freed space will no longer be given back to the device", err)
	}
}

func (k *Keeper) destroy(run layout.Run) error {
	k.calls.Lock()
	defer k.calls.Unlock()
	k.ledger.remove(run)
	return k.dev.Discard(run.Start.Offset(), int64(run.Count)*layout.BlockSize)
}

// Trim gives back free runs whatever the options say, but for their fixed blocks and
// for parts shorter than least. It returns the blocks given. None may be taken meanwhile.
func (k *Keeper) Trim(free []layout.Run, least uint64) (blocks uint64, _ error) {
	fixed := k.sb.Fixed()
	for _, run := range free {
		for _, part := range Without(run, fixed) {
			if part.Count < least {
				continue
			}
			if err := k.destroy(part); err != nil {
				return blocks, err
			}
			blocks += part.Count
		}
	}
	return blocks, nil
}

// reserve returns an error only if the host has no space. Any other failure turns
// reserving off. The caller holds calls.
func (k *Keeper) reserve(run layout.Run) error {
	if !k.reserves.Load() {
		return nil
	}
	err := disk.Reserve(k.opts.Host, run.Start.Offset(), int64(run.Count)*layout.BlockSize)
	if err == nil || Refused(err) {
		return err
	}
	k.giveUp(&k.reserves, "space will no longer be reserved on the host", err)
	return nil
}

func (k *Keeper) giveUp(ability *atomic.Bool, what string, err error) {
	if ability.Store(false); !errors.Is(err, errors.ErrUnsupported) {
		k.opts.Report(fmt.Errorf("%s: %w", what, err))
	}
}
