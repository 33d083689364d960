package engine

import (
	"maps"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/volume"
)

var _ volume.ExtentLister = (*Engine)(nil)

// Extents implements [volume.ExtentLister]. It works in steps, so the list of a
// directory that changes meanwhile may mix two states.
func (e *Engine) Extents(ino Ino) ([]volume.Extent, error) {
	defer e.files.share(ino).unshare()
	data, err := e.dataExtents(ino)
	if err != nil {
		return nil, err
	}
	nodes, err := e.treeExtents(ino, volume.ExtentTree, func(in *inode) *tree { return &in.data })
	if err != nil {
		return nil, err
	}
	xattrs, err := e.treeExtents(ino, volume.ExtentXattrs, func(in *inode) *tree { return &in.xattrs })
	if err != nil {
		return nil, err
	}
	return slices.Concat(data, nodes, xattrs), nil
}

var extentKinds = map[layout.ExtentState]volume.ExtentKind{
	layout.Written: volume.ExtentData, layout.Unwritten: volume.ExtentUnwritten, layout.Lost: volume.ExtentLost,
}

// dataExtents needs the file's lock, so that a run which must wait for a block can
// keep its place.
func (e *Engine) dataExtents(ino Ino) (list []volume.Extent, err error) {
	for next, more := uint64(0), true; more && err == nil; {
		err = e.view(func(tx *tx) error {
			in, err := tx.inode(ino)
			if more = false; err != nil || !in.mode().IsRegular() {
				return err
			}
			seen := 0
			return in.eachExtent(next, layout.MaxFileBlocks, func(ext layout.Extent) bool {
				list = appendExtent(list, volume.Extent{Kind: extentKinds[ext.State], FileBlock: ext.First, Start: uint64(ext.Start), Count: ext.Count})
				next, seen = ext.Limit(), seen+1
				more = seen == maxExtents
				return !more
			})
		})
	}
	return list, err
}

// treeExtents takes one step for each leaf of a tree.
func (e *Engine) treeExtents(ino Ino, kind volume.ExtentKind, which func(*inode) *tree) (list []volume.Extent, _ error) {
	nodes := map[layout.Addr]bool{}
	for key, next := uint64(0), uint64(0); key <= layout.MaxKey; key = next {
		err := e.view(func(tx *tx) error {
			in, err := tx.inode(ino)
			if next = layout.MaxKey + 1; err != nil || which(in).kind() == 0 {
				return err
			}
			next, err = which(in).EachOnPath(key, func(addr layout.Addr) { nodes[addr] = true })
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	for _, addr := range slices.Sorted(maps.Keys(nodes)) {
		list = appendExtent(list, volume.Extent{Kind: kind, Start: uint64(addr), Count: 1})
	}
	return list, nil
}

// appendExtent joins a run to the last one, if it continues that on the volume and
// in the file.
func appendExtent(list []volume.Extent, ext volume.Extent) []volume.Extent {
	if n := len(list); n > 0 {
		last, ofTree := &list[n-1], ext.Kind == volume.ExtentTree || ext.Kind == volume.ExtentXattrs
		if last.Kind == ext.Kind && last.Start+last.Count == ext.Start && (ofTree || last.FileBlock+last.Count == ext.FileBlock) {
			last.Count += ext.Count
			return list
		}
	}
	return append(list, ext)
}
