// Package resize changes the size of a volume, and gives its free blocks back to the
// device. One that is open, or has snapshots, can only grow. It also changes the number
// of inodes, the label and the UUID.
//
// A resize is planned as a short series of geometries, each a valid volume, and
// reaches each from the one before in three stages:
//
//  1. Vacate. Data and tree nodes leave the blocks that the new geometry takes
//     from files, through the journal, under the old geometry.
//  2. Build. The regions that move are written in what is now free space.
//  3. Switch. The two superblocks are written in turn. The first that a reader
//     can find is the commit point, and the old regions become free space.
//
// A crash at any point therefore leaves every file as it was, in a volume of
// the old size, the new, or one between, on a device that may be longer. Running
// the same resize again finishes it. Inodes keep their numbers.
//
// Resizing and trimming destroy whatever the block bitmap calls free, so they refuse
// a volume whose metadata does not pass a check. Data is verified as it moves
// and keeps its checksums: a damaged block stops the resize where it is.
package resize
