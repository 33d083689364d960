package engine

import (
	"errors"
	"math"
	"strings"
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/volume"
)

// A dirName is a name in a directory, whether or not it exists.
type dirName struct {
	dir   *inode
	name  string
	key   uint64 // the entry's, or a free one for it; 0 if none is free
	child *inode // nil if there is no entry
}

// directory returns a directory that has not been removed.
func (tx *tx) directory(ino Ino) (*inode, error) {
	dir, err := tx.inode(ino)
	switch {
	case err != nil:
		return nil, err
	case !dir.mode().IsDir():
		return nil, syscall.ENOTDIR
	case dir.Links == 0:
		return nil, syscall.ENOENT
	}
	return dir, nil
}

// find looks up a name. For "." and ".." it gives the child, and no key.
func (tx *tx) find(dirIno Ino, name string) (n dirName, err error) {
	n.name = name
	switch n.dir, err = tx.directory(dirIno); {
	case err != nil:
		return n, err
	case name == "":
		return n, syscall.ENOENT
	case len(name) > volume.MaxName:
		return n, syscall.ENAMETOOLONG
	case strings.ContainsAny(name, "/\x00"):
		return n, syscall.EINVAL
	case name == ".":
		n.child = n.dir
		return n, nil
	case name == "..":
		n.child, err = n.dir.follow(n.dir.Parent, layout.TypeDir)
		return n, err
	}

	var entry layout.Entry
	first := tx.sb.EntryKey(name)
	n.key = first
	err = n.dir.data.Scan(first, first+layout.Collisions, func(it layout.Item) bool {
		if e := it.Entry(); string(e.Name) == name {
			n.key, entry = it.Key, e
			return false
		}
		if it.Key == n.key {
			n.key++
		}
		return true
	})
	if n.key == first+layout.Collisions {
		n.key = 0
	}
	if err != nil || entry.Inode == 0 {
		return n, err
	}
	n.child, err = n.dir.follow(entry.Inode, entry.Type)
	// With this, no way down from the root can lead in a circle.
	if err == nil && n.child.mode().IsDir() && (Ino(n.child.Parent) != dirIno || n.child == n.dir) {
		err = n.child.damaged("it is in a directory that is not its parent")
	}
	return n, err
}

// findExisting is find for a name that must exist.
func (tx *tx) findExisting(dir Ino, name string) (dirName, error) {
	n, err := tx.find(dir, name)
	if err == nil && n.child == nil {
		err = syscall.ENOENT
	}
	return n, err
}

// findVacant is find for a name that is to be made.
func (tx *tx) findVacant(dir Ino, name string) (dirName, error) {
	n, err := tx.find(dir, name)
	if err == nil && n.child != nil {
		err = syscall.EEXIST
	}
	if err == nil {
		err = n.permitChange()
	}
	return n, err
}

// follow returns an inode that the directory refers to.
func (in *inode) follow(ino uint64, fileType uint16) (*inode, error) {
	other, err := in.tx.inode(Ino(ino))
	if errors.Is(err, errNoInode) || err == nil && (other.Links == 0 || other.Type() != fileType) {
		return nil, in.tx.sb.InodeDamaged(ino, "it is not what a directory says it is")
	}
	return other, err
}

// point makes the name lead to child, in place of whatever it led to, or with nil
// removes it. It keeps the directory's counts and the child's parent; the links
// of the children themselves are the caller's to count.
func (n *dirName) point(child *inode) error {
	dir := n.dir
	if n.child != nil {
		dir.Size--
		if n.child.mode().IsDir() {
			dir.Links--
		}
		if dir.Size > math.MaxInt64 || dir.Links < 2 {
			return dir.damaged("it has more entries than it counts")
		}
	}
	n.child = child
	dir.modified()
	switch {
	case child == nil:
		return dir.data.remove(n.key)
	case n.key == 0:
		return syscall.ENOSPC
	case child.mode().IsDir():
		child.Parent = uint64(dir.ino)
		if err := dir.addLink(); err != nil {
			return err
		}
	}
	dir.Size++
	child.changed()
	return dir.data.put(layout.Entry{Inode: uint64(child.ino), Type: child.Type(), Name: []byte(n.name)}.Item(n.key))
}
