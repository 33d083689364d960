package workload

import (
	"context"
	"errors"
	"fmt"
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
	"github.com/inodefs/inodefs/fsys/resize"
)

// snapshotter is what the engine and the model have in common beyond fsys.Volume.
type snapshotter interface {
	CreateSnapshot(name string) (fsys.Snapshot, error)
	Snapshots() ([]fsys.Snapshot, error)
	DeleteSnapshot(name string) error
	Rollback(name string, opts fsys.RollbackOptions) error
}

// onSnapshots returns a durable operation, whose result is the list of snapshots.
func onSnapshots(needs int64, do func(*session, snapshotter) error, format string, args ...any) Op {
	op := newOp(needs, func(s *session) (result string, _ error) {
		v := s.Volume.(snapshotter)
		if err := do(s, v); err != nil {
			return "", err
		}
		list, err := v.Snapshots()
		for _, snapshot := range list {
			result += fmt.Sprintln(snapshot.Name, snapshot.Time.UTC())
		}
		return result, err
	}, format, args...)
	op.syncs, op.evenWithSnapshots = true, needs == always
	return op
}

// CreateSnapshot makes a snapshot.
func CreateSnapshot(name string) Op {
	return onSnapshots(0, func(_ *session, v snapshotter) error {
		_, err := v.CreateSnapshot(name)
		return err
	}, "snapshot %s", name)
}

// DeleteSnapshot deletes one.
func DeleteSnapshot(name string) Op {
	return onSnapshots(always, func(_ *session, v snapshotter) error { return v.DeleteSnapshot(name) }, "delete snapshot %s", name)
}

// Rollback empties every slot, and rolls back to a snapshot.
func Rollback(name string, opts fsys.RollbackOptions) Op {
	return onSnapshots(always, func(s *session, v snapshotter) error {
		for slot := range Slots {
			s.keep(slot, 0)
		}
		return v.Rollback(name, opts)
	}, "roll back to %s %+v", name, opts)
}

// Grow adds blocks to the volume, unless it is refused whole for lack of space.
func Grow(blocks uint64) Op {
	return newOp(always, func(s *session) (string, error) {
		e, ok := s.Volume.(*fsys.Engine)
		if !ok {
			return "", nil
		}
		result, err := resize.Grow(context.Background(), e, resize.Options{Size: layout.Addr(e.Superblock().Blocks + blocks).Offset()})
		if errors.Is(err, syscall.ENOSPC) && result.New == result.Old {
			err = nil
		}
		return "", err
	}, "grow by %d blocks", blocks)
}

// OpenInstant opens an instant, which stays open until CloseInstant.
func OpenInstant() Op {
	return newOp(always, func(s *session) (_ string, err error) {
		if e, ok := s.Volume.(*fsys.Engine); ok {
			if s.then, err = volumetest.Read(e); err == nil {
				s.instant, err = e.OpenInstant()
			}
		}
		return "", err
	}, "open an instant")
}

// CloseInstant reads and closes the instant, if one is open. Its result is how that
// differs from the volume as it was, unless it has had to yield to the writer.
func CloseInstant() Op {
	return newOp(always, func(s *session) (string, error) {
		dev := s.instant
		if s.instant = nil; dev == nil {
			return "", nil
		}
		got, err := volumetest.ReadDevice(dev)
		if _, ended := dev.ReadAt(make([]byte, blockSize), 0); errors.Is(ended, syscall.ESTALE) {
			return "", dev.Close()
		}
		return got.Diff(s.then), errors.Join(err, dev.Close())
	}, "close the instant")
}

func (g generator) changeSnapshots(existing []fsys.Snapshot) Op {
	name := pick(g, "s", "t", "u", "v", "w")
	kind := g.intn(16)
	if kind >= 8 && len(existing) > 0 && !g.rarely() {
		name = pick(g, existing...).Name
	}
	switch {
	case kind < 8:
		return CreateSnapshot(name)
	case kind < 12:
		return DeleteSnapshot(name)
	case kind < 15:
		return Rollback(name, fsys.RollbackOptions{DeleteLater: g.intn(3) > 0})
	default:
		return Grow(uint64(pick(g, 4, 40, 300, 1100)))
	}
}
