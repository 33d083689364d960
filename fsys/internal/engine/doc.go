// Package engine is the inodefs filesystem by inode number. Package fsys exports
// [Engine], [Options] and [Open], so each method of Engine is public API. What
// only other packages of inodefs may do to an Engine is a function here.
//
// The first word of a file's name is its layer, and each calls only those below:
//
//	op      the operations: each validates, takes its locks and runs steps
//	data    the one way in and the one way out for file data
//	inode   an inode within a step: its trees, entries, extents and attributes
//	tx      a step, its undoing and repeating, and the commit
//	lock    the locks on files' contents, and the holds on inodes
//	device  the storage, which fails for good
package engine

import "github.com/inodefs/inodefs/fsys/internal/volume"

// The names of the contract that nearly every function here uses.
type (
	Ino  = volume.Ino
	Attr = volume.Attr
	Mode = volume.Mode
)
