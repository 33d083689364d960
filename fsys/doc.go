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
// succeeds again. A full host fails no write of a device that is a
// [disk.Reserver]: the operation that does not fit gives ENOSPC.
//
// # Compatibility
//
// Later versions only add to this package, in ways that break no program which
// keeps to these rules:
//
//   - [Volume] never gains a method, so other packages may implement it. A new
//     ability, such as cloning a file, will be a method of [Engine] and a small
//     interface of its own, which a caller asks a Volume for by type assertion.
//   - A struct may gain fields, whose zero values mean what happens now. Name the
//     fields in a literal.
//   - A set of flags may gain members. The Engine refuses one that it does not
//     know, and so should any other Volume.
//   - Test errors with errors.Is. Their texts may change.
package fsys
