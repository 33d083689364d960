package engine

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/alloc"
	"github.com/inodefs/inodefs/fsys/internal/cache"
	"github.com/inodefs/inodefs/fsys/internal/claim"
	"github.com/inodefs/inodefs/fsys/internal/journal"
	"github.com/inodefs/inodefs/fsys/internal/readahead"
	"github.com/inodefs/inodefs/fsys/internal/room"
)

// Open claims the volume on a device, or for reading watches it, and recovers it.
func Open(dev disk.Device, opts Options) (*Engine, error) {
	opts = opts.withDefaults()
	opts.ReadOnly = opts.ReadOnly || dev.Info().ReadOnly
	claimed, err := claimVolume(dev, opts)
	if err != nil {
		return nil, adviseRepair(err)
	}
	return open(claimed, claimed, dev, opts)
}

// OpenClaimed is Open for a caller that has claimed the volume on host, and keeps
// the claim when the Engine is closed.
func OpenClaimed(claimed, host disk.Device, opts Options) (*Engine, error) {
	return open(borrowed{claimed}, claimed, host, opts.withDefaults())
}

type borrowed struct{ disk.Device }

func (borrowed) Close() error { return nil }

// open starts an engine that uses and closes dev, which is claimed or leads to it.
func open(dev, claimed, host disk.Device, opts Options) (*Engine, error) {
	if host.Info().Lock == "" { // a remote disk, in which no host reads ahead
		dev = readahead.New(dev)
	}
	e := &Engine{dev: newDevice(dev, opts), host: host, opts: opts}
	claim.Notify(claimed, opts.Report, func(err error) { _ = e.dev.fail(err) })
	if err := e.start(); err != nil {
		_ = dev.Close() // the first error says more
		return nil, adviseRepair(err)
	}
	return e, nil
}

func (o Options) withDefaults() Options {
	o.CacheSize = cmp.Or(o.CacheSize, DefaultCacheSize)
	o.CommitInterval = cmp.Or(o.CommitInterval, DefaultCommitInterval)
	if o.Now == nil {
		o.Now = time.Now
	}
	if o.Report == nil {
		o.Report = func(error) {}
	}
	return o
}

func adviseRepair(err error) error {
	if layout.IsDamage(err) {
		return fmt.Errorf("%w; run inodefs check --repair", err)
	}
	return err
}

// claimVolume returns the device through which the volume may be used.
func claimVolume(dev disk.Device, opts Options) (disk.Device, error) {
	sb, err := layout.ReadSuperblock(dev)
	if err != nil {
		return nil, err
	}
	if opts.ReadOnly {
		return claim.Watch(dev, sb)
	}
	// A copy found alone may be all that is left of a volume that another kind
	// has replaced, so only a repair writes on its word.
	if _, err := layout.ReadCopy(dev, 0); errors.Is(err, layout.ErrNotImage) {
		return nil, layout.Ref{Kind: layout.KindSuperblock}.Damaged("only its copy is left")
	} else if err != nil {
		return nil, err
	}
	if err := sb.CheckWritable(); err != nil {
		return nil, err
	}
	return room.Acquire(dev, sb, opts.Holder, room.Options{NoDiscard: opts.NoDiscard})
}

func (e *Engine) start() (err error) {
	// Until the claim was made, another writer could have resized the volume.
	if e.sb, err = layout.ReadSuperblock(e.dev); err != nil {
		return err
	}
	replay, err := journal.Recover(e.dev, e.sb)
	if err != nil {
		return err
	}
	for _, damage := range replay.Mended {
		e.opts.Report(damage)
	}
	e.space, e.inodeHigh, e.homes, e.published = alloc.NewSpace(e.sb), e.sb.Inodes, e.dev, *e.sb
	if e.opts.ReadOnly {
		e.homes = replay.Overlay(e.dev)
		e.newCache(replay.Commit)
		if err := e.viewSnapshots(); err != nil {
			return err
		}
		if err := e.readState(toRead); !layout.IsDamage(err) { // files can be read without it
			return err
		}
		return nil
	}

	if err := e.sb.CheckWritable(); err != nil {
		return err
	}
	if err := e.matchSuperblocks(); err != nil {
		return err
	}
	e.room = room.New(e.dev, e.sb, room.Options{Host: e.host, NoDiscard: e.opts.NoDiscard, Report: e.opts.Report})
	if e.log, err = e.room.Start(replay); err != nil {
		return err
	}
	e.newCache(replay.Commit)
	if err := e.readState(toRead); err != nil {
		return err
	}
	if err := e.resumeSnapshots(); err != nil {
		return err
	}
	// What a full host keeps from being freed stays on the list.
	if err := e.drainOrphans(); err != nil && !isFull(err) {
		return err
	}
	if e.opts.CommitInterval > 0 {
		e.committer = startCommitter(e.opts.CommitInterval, e.Sync)
	}
	return nil
}

func (e *Engine) newCache(last uint64) { e.cache = cache.New(e.homes, e.sb, e.opts.CacheSize, last) }

func (e *Engine) readState(purpose purpose) error {
	var high uint64
	err := e.run(func(tx *tx) error {
		state, err := tx.alloc.State()
		if err == nil {
			high = state.InodeHigh
		}
		return err
	}, purpose)
	if err == nil {
		e.cache.Locked(func() { e.inodeHigh = high })
	}
	return err
}

// matchSuperblocks rewrites a copy that a crash left behind the other, before
// anything changes that the older one would not describe.
func (e *Engine) matchSuperblocks() error {
	for _, addr := range [...]layout.Addr{0, e.sb.Last()} {
		if sb, err := layout.ReadCopy(e.dev, addr); err == nil && *sb == *e.sb {
			continue
		}
		// The newer copy may itself be only in the host's cache.
		if err := e.dev.Flush(); err != nil {
			return err
		}
		if err := e.sb.WriteCopies(e.dev, addr); err != nil {
			return err
		}
	}
	return nil
}

// Close implements Volume. It ends every hold, and leaves the journal empty.
// Later calls fail with [io/fs.ErrClosed], and so may those that are under way.
func (e *Engine) Close() error {
	e.closeOnce.Do(func() {
		var err error
		if !e.opts.ReadOnly {
			err = e.finishWriting()
		}
		e.closed.Store(true)
		e.closeErr = cmp.Or(err, e.dev.Close())
	})
	return e.closeErr
}

func (e *Engine) finishWriting() error {
	e.committer.stop()
	// Callers are shut out before their holds end, or one could reach a new file
	// by the number of an old.
	e.cache.Locked(func() { e.closing = true })
	e.holds.clear()
	// What cannot be freed now stays on the list, for the next writer.
	_ = e.drainOrphans()
	e.cache.Locked(func() { e.closed.Store(true) })

	e.commitMu.Lock()
	defer e.commitMu.Unlock()
	defer func() { e.log = nil }()
	e.endViews(func(*view) bool { return true }, errClosed)
	if err := e.commit(); err != nil {
		return err
	}
	return e.closeLog()
}

// closeLog leaves the journal empty. The caller holds commitMu, and has committed.
func (e *Engine) closeLog() error {
	unused, err := e.log.Close(e.cache.Home())
	if err == nil {
		e.cache.Checkpointed()
		e.room.Close(unused)
	}
	return err
}
