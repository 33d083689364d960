package model

import (
	"errors"
	"slices"
	"syscall"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

// A snapshot is a whole copy, which is never changed.
type snapshot struct {
	fsys.Snapshot
	model *Model
	tree  volumetest.Tree
}

func (m *Model) snapshotNamed(name string) int {
	return slices.IndexFunc(m.snapshots, func(s snapshot) bool { return s.Name == name })
}

// CreateSnapshot is as the engine's, but for the ID. So are the methods that follow.
func (m *Model) CreateSnapshot(name string) (fsys.Snapshot, error) {
	if m.snapshotNamed(name) >= 0 {
		return fsys.Snapshot{}, syscall.EEXIST
	}
	s := snapshot{fsys.Snapshot{Name: name, Time: m.now()}, m.Clone(), m.Tree()}
	m.snapshots = append(slices.Clip(m.snapshots), s)
	return s.Snapshot, nil
}

func (m *Model) Snapshots() (list []fsys.Snapshot, _ error) {
	for _, s := range m.snapshots {
		list = append(list, s.Snapshot)
	}
	return list, nil
}

func (m *Model) DeleteSnapshot(name string) error {
	i := m.snapshotNamed(name)
	if i < 0 {
		return syscall.ENOENT
	}
	m.snapshots = slices.Concat(m.snapshots[:i], m.snapshots[i+1:])
	return nil
}

func (m *Model) Rollback(name string, opts fsys.RollbackOptions) error {
	i := m.snapshotNamed(name)
	switch {
	case i < 0:
		return syscall.ENOENT
	case i < len(m.snapshots)-1 && !opts.DeleteLater:
		return syscall.ENOTEMPTY
	}
	m.snapshots, m.inodes = m.snapshots[:i+1], m.snapshots[i].model.Clone().inodes
	return m.Close()
}

// All returns what volumetest.ReadAll would.
func (m *Model) All() volumetest.Tree {
	tree := m.Tree()
	for _, s := range m.snapshots {
		tree.AddSnapshot(s.Name, s.tree)
	}
	return tree
}

func (m *Model) addSnapshotsOf(e *fsys.Engine) error {
	list, err := e.Snapshots()
	for _, s := range list {
		dev, err := e.OpenSnapshot(s.Name)
		if err != nil {
			return err
		}
		v, err := fsys.Open(dev, fsys.Options{ReadOnly: true})
		if err != nil {
			return err
		}
		past, err := Of(v, m.now)
		if err = errors.Join(err, v.Close(), dev.Close()); err != nil {
			return err
		}
		m.snapshots, m.serial = append(m.snapshots, snapshot{s, past, past.Tree()}), max(m.serial, past.serial)
	}
	return err
}
