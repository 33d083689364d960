package volume

// An ExtentLister is a Volume that can say where its files are stored.
type ExtentLister interface {
	// Extents returns the runs of blocks that an inode has: those of its data, in
	// the file's order, and then those of its trees. Holes are left out, and so is
	// whatever fits in the inode itself. It does not change the access time.
	Extents(ino Ino) ([]Extent, error)
}

// An Extent is a run of consecutive blocks, of the size that StatFS gives.
type Extent struct {
	Kind ExtentKind

	// FileBlock is where in the file the run begins. It is zero for a tree's blocks.
	FileBlock uint64

	// Start is where in the volume the run begins. It is zero for a lost range.
	Start uint64

	Count uint64
}

// An ExtentKind says what an extent holds.
type ExtentKind uint8

// The kinds of extent.
const (
	ExtentData      ExtentKind = iota // a regular file's contents
	ExtentUnwritten                   // reserved for contents, and read as zeros
	ExtentLost                        // no blocks: the contents were damaged
	ExtentTree                        // a directory's entries, a link's target, or a file's list of extents
	ExtentXattrs                      // extended attributes
)
