// Package fsys is the inodefs filesystem as a library.
//
// [Open] gives the [Engine] of a formatted device. It implements [Volume], the
// interface by inode number that every front end uses, and [FS] puts paths,
// open files and users on top of any Volume.
//
// Each operation is atomic. After a crash the volume opens to the state after
// some prefix of the operations, which holds all that a returned Sync covered.
// An operation too large for one transaction takes steps in order, each a valid
// state: a write, for one, may leave only its beginning.
//
// Every block is verified as it is read, and damage is EIO. Once a write or a
// flush of the device has failed, the volume refuses changes and Sync never
// succeeds again.
package fsys
