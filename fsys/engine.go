package fsys

import (
	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/engine"
)

// An Engine is an open inodefs volume. It implements [Volume], and its other
// methods are with [engine.Engine]:
//
//	go doc github.com/inodefs/inodefs/fsys/internal/engine.Engine
type Engine = engine.Engine

// Open opens the volume on a device, and recovers it if its last writer crashed.
// The device must stay open until the Engine is closed.
//
// The error wraps EBUSY if another writer has the volume, and one of
// layout.ErrNotImage, layout.ErrTruncated and layout.ErrNewer if the device does
// not hold a volume that this version can use.
func Open(dev disk.Device, opts Options) (*Engine, error) { return engine.Open(dev, opts) }

// Options say how a volume is opened. The zero value opens it for writing, with
// every default. The fields are with [engine.Options].
type Options = engine.Options

// The defaults of Options.
const (
	DefaultCacheSize      = engine.DefaultCacheSize
	DefaultCommitInterval = engine.DefaultCommitInterval
)

// An AtimePolicy says when reading a file updates its access time. See
// [engine.AtimePolicy].
type AtimePolicy = engine.AtimePolicy

// The values of [engine.AtimePolicy], named as in mount(8).
const (
	RelAtime    = engine.RelAtime
	NoAtime     = engine.NoAtime
	StrictAtime = engine.StrictAtime
)

// A Snapshot is the volume as it was at one instant. Its fields are with
// [engine.Snapshot], and what can be done with one among the methods of [Engine].
type Snapshot = engine.Snapshot

// RollbackOptions are the variants of a rollback. They are with [engine.RollbackOptions].
type RollbackOptions = engine.RollbackOptions

// MaxSnapshots is how many snapshots a volume can have at once.
const MaxSnapshots = layout.MaxSnapshots
