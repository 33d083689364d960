// Package minix reads MINIX volumes of versions 1, 2 and 3 as an [fsys.Volume].
//
//	block 0    1             2
//	| boot | (superblock) | inode bitmap | zone bitmap | inode table | data zones |
//
// The superblock is at byte 1024 whatever the block size. Files are made of
// zones, which are a power of two blocks each and are numbered from the start
// of the volume. All numbers are little-endian.
//
// Nothing is ever written: every change fails with [ErrReadOnly]. The format
// has no checksums, so damage shows only where it makes a structure impossible,
// and is then EIO. Whatever the device holds, the directories that a Volume
// shows form a tree with valid and distinct names, so a walk of it ends.
package minix
