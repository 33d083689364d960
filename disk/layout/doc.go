// Package layout is the inodefs format: each structure is defined, encoded and
// validated here, once. docs/format.md describes the same bytes in prose.
//
// A volume is an array of 4 KiB blocks. The first and the last hold the
// [Superblock], which says where the regions lie. Every other block is free, a
// block of file data, or a [Node] of one inode's B+tree.
//
// Every block but file data opens with a [Header] that names it and holds its
// checksum. Functions that take a whole block assume that [Verify] has passed
// it; those that decode also check that the contents make sense, so that no
// bytes, however chosen, lead a caller out of bounds.
//
// The package is for tools that work on images directly. Programs that want
// the files should use package fsys.
package layout
