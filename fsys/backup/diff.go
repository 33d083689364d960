package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"syscall"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys"
)

// A Change is a path at which two volumes differ.
type Change struct {
	Path string // from the root, which is "/"
	Kind ChangeKind
	Type fsys.Mode // only the bits of fsys.TypeMask
}

// A ChangeKind says how a path differs.
type ChangeKind int

// The kinds. A path whose type differs is Removed and then Added.
const (
	Added ChangeKind = 1 + iota
	Removed

	// Changed is for other contents, permissions, owner or extended attributes, or for
	// anything but a directory another modify time.
	Changed
)

// Diff calls visit for each path that differs between two snapshots or instants of one
// volume, until it returns an error. A directory comes before its entries, which are in
// the order of their names. All that lies in an added or a removed directory is listed.
func Diff(ctx context.Context, from, to disk.Device, visit func(Change) error) (err error) {
	d := differ{ctx: ctx, visit: visit}
	for i, dev := range [...]disk.Device{from, to} {
		if d.sides[i], err = fsys.Open(dev, fsys.Options{ReadOnly: true}); err != nil {
			return err
		}
		defer func() { err = cmp.Or(err, d.sides[i].Close()) }()
	}
	if !d.sides[0].Superblock().SameVolume(d.sides[1].Superblock()) {
		return fmt.Errorf("they are not of the same volume: %w", syscall.EINVAL)
	}
	return d.compare("/", pair{fsys.RootIno, fsys.RootIno})
}

type differ struct {
	ctx   context.Context
	sides [2]*fsys.Engine
	visit func(Change) error
	bufs  [2][]byte
}

// A pair is the inode that a path has on each side, or 0.
type pair [2]fsys.Ino

func (d *differ) compare(name string, inos pair) error {
	if d.ctx.Err() != nil {
		return context.Cause(d.ctx)
	}
	var attrs [2]fsys.Attr
	var err error
	for i, ino := range inos {
		if ino != 0 && err == nil {
			attrs[i], err = d.sides[i].GetAttr(ino)
		}
	}
	change := Change{Path: name, Kind: Changed, Type: cmp.Or(attrs[0].Mode, attrs[1].Mode).Type()}
	same := false
	switch {
	case err != nil:
	case inos[0] == 0:
		change.Kind = Added
	case inos[1] == 0:
		change.Kind = Removed
	case attrs[0].Mode.Type() != attrs[1].Mode.Type():
		if err := d.compare(name, pair{inos[0], 0}); err != nil {
			return err
		}
		return d.compare(name, pair{0, inos[1]})
	default:
		same, err = d.same(attrs[0], attrs[1])
	}
	var entries map[string]pair
	if err == nil && change.Type.IsDir() {
		entries, err = d.list(inos)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	if !same {
		err = d.visit(change)
	}
	for _, entry := range slices.Sorted(maps.Keys(entries)) {
		if err == nil {
			err = d.compare(path.Join(name, entry), entries[entry])
		}
	}
	return err
}

func (d *differ) list(dirs pair) (map[string]pair, error) {
	entries := map[string]pair{}
	for i, dir := range dirs {
		if dir == 0 {
			continue
		}
		var lookupErr error
		err := d.sides[i].ReadDir(dir, 0, func(e fsys.DirEntry) bool {
			if e.Name == "." || e.Name == ".." {
				return true
			}
			if e.Type.IsDir() { // a lookup sees to it that a walk cannot go in circles
				if _, lookupErr = d.sides[i].Lookup(dir, e.Name); lookupErr != nil {
					return false
				}
				d.sides[i].Forget(e.Ino, 1)
			}
			p := entries[e.Name]
			p[i] = e.Ino
			entries[e.Name] = p
			return true
		})
		if err = errors.Join(err, lookupErr); err != nil {
			return nil, err
		}
	}
	return entries, nil
}
