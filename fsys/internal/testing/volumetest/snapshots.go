package volumetest

import (
	"errors"
	"fmt"
	"strings"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys"
)

// AddSnapshot puts a snapshot's tree in t, under paths that begin with "@" and its name.
func (t Tree) AddSnapshot(name string, snapshot Tree) {
	for path, node := range snapshot {
		t["@"+name+path] = node
	}
}

// InSnapshot reports whether a path is one that AddSnapshot made.
func InSnapshot(path string) bool { return strings.HasPrefix(path, "@") }

// ReadAll is Read, with the volume's snapshots added. Each must pass Check.
func ReadAll(v fsys.Volume) (Tree, error) {
	tree, err := Read(v)
	e, ok := v.(*fsys.Engine)
	if !ok {
		return tree, err
	}
	snapshots, listErr := e.Snapshots()
	for _, s := range snapshots {
		past, pastErr := ReadSnapshot(e, s.Name)
		if tree.AddSnapshot(s.Name, past); pastErr != nil {
			err = errors.Join(err, fmt.Errorf("snapshot %s: %w", s.Name, pastErr))
		}
	}
	return tree, errors.Join(err, listErr)
}

// ReadSnapshot is ReadDevice for a snapshot.
func ReadSnapshot(e *fsys.Engine, name string) (Tree, error) {
	dev, err := e.OpenSnapshot(name)
	if err != nil {
		return nil, err
	}
	tree, err := ReadDevice(dev)
	return tree, errors.Join(err, dev.Close())
}

// ReadDevice reads the volume on a device, which must pass Check. It writes nothing.
func ReadDevice(dev disk.Device) (Tree, error) {
	v, err := fsys.Open(dev, fsys.Options{ReadOnly: true})
	if err != nil {
		return nil, err
	}
	tree, err := Read(v)
	return tree, errors.Join(err, v.Close(), Check(dev))
}
