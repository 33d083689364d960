package volume

import "syscall"

// Ino is an inode number. It is never zero.
type Ino uint64

// RootIno is the number of every volume's root directory.
const RootIno Ino = 1

// Limits that every volume keeps to, in bytes.
const (
	MaxName       = 255
	MaxTarget     = 4095 // of a symbolic link
	MaxXattrName  = 255  // with its namespace
	MaxXattrValue = 65536
)

// ErrNoXattr reports that an inode has no extended attribute of that name.
const ErrNoXattr = syscall.ENODATA

// A Volume is a filesystem addressed by inode number. It is what every front
// end works through, and is safe for concurrent use. Errors wrap a
// syscall.Errno, the one that Linux gives for the same mistake.
//
// A Volume checks no permissions: the kernel does that for a mount, and
// fsys.FS.As for a program.
//
// Lookup, Create, CreateUnlinked and Link each take one hold on the inode that
// they return, which the caller gives back with Forget. An inode that has lost
// its last name lives until its last hold is gone, and only a hold keeps its
// number from being reused. The root needs none.
//
// This set of methods is final: see package fsys's rules of compatibility.
type Volume interface {
	// Lookup finds a name in a directory, "." and ".." included.
	Lookup(dir Ino, name string) (Attr, error)

	// Forget gives back n holds.
	Forget(ino Ino, n uint64)

	// GetAttr returns an inode's attributes.
	GetAttr(ino Ino) (Attr, error)

	// ReadDir calls yield for each entry of dir, "." and ".." included, until
	// it returns false. It starts at position from, which is 0 or the Next of
	// an earlier entry. An entry that is there throughout is seen exactly
	// once, whatever else comes and goes. yield may call the volume.
	ReadDir(dir Ino, from uint64, yield func(DirEntry) bool) error

	// ReadAt reads from a regular file. A short count with a nil error means
	// that the file ends there. All of p may be used as scratch space.
	ReadAt(ino Ino, p []byte, off int64) (int, error)

	// NextData returns the first offset at or after off that is not in a hole,
	// and NextHole the first that is, the end of the file being one. As with
	// lseek(2), the error is ENXIO where there is none or off is past the end.
	NextData(ino Ino, off int64) (int64, error)
	NextHole(ino Ino, off int64) (int64, error)

	// Readlink returns the target of a symbolic link.
	Readlink(ino Ino) (string, error)

	// GetXattr returns the value of an extended attribute, or ErrNoXattr.
	GetXattr(ino Ino, name string) ([]byte, error)

	// ListXattr returns the names of an inode's extended attributes.
	ListXattr(ino Ino) ([]string, error)

	// StatFS returns the volume's size and free space.
	StatFS() (Usage, error)

	// Create makes a file of any type under a name that must not exist.
	Create(dir Ino, name string, spec Spec) (Attr, error)

	// CreateUnlinked makes a regular file with no name, as O_TMPFILE does.
	// It inherits from dir, and vanishes unless Link names it.
	CreateUnlinked(dir Ino, spec Spec) (Attr, error)

	// Link gives ino, which the caller holds, one more name. Unlike link(2), it
	// also takes a file that has lost its last name, and so keeps it.
	Link(ino, dir Ino, name string) (Attr, error)

	// Unlink removes a name that is not a directory's, and Rmdir an empty
	// directory's.
	Unlink(dir Ino, name string) error
	Rmdir(dir Ino, name string) error

	// Rename moves a name, as renameat2(2) does.
	Rename(oldDir Ino, oldName string, newDir Ino, newName string, opts RenameOptions) error

	// SetAttr makes all of a change or none, and returns the new attributes. A
	// size that does not grow the file also frees what is reserved past its end.
	SetAttr(ino Ino, change Change) (Attr, error)

	// WriteAt writes to a regular file, and returns the count written and the
	// offset that follows. A short count comes with an error. p must not change
	// during the call, or the data may not match its checksums.
	WriteAt(ino Ino, p []byte, off int64, flags WriteFlags) (n int, end int64, err error)

	// Allocate reserves, frees or zeroes a range, as fallocate(2) does.
	Allocate(ino Ino, off, length int64, flags AllocateFlags) error

	// SwapContents exchanges the contents of two regular files in one step.
	// With CreateUnlinked it replaces a file's contents, so that a crash
	// leaves the old or the new. Both count as written to. Files too fragmented
	// for one step give EFBIG.
	SwapContents(a, b Ino) error

	// SetXattr sets an extended attribute: one whose name begins with "user.",
	// "trusted." or "security.", or a POSIX ACL. An access ACL sets the mode too.
	SetXattr(ino Ino, name string, value []byte, flags XattrFlags) error

	// RemoveXattr removes an extended attribute.
	RemoveXattr(ino Ino, name string) error

	// Sync makes durable every operation that has returned.
	Sync() error

	// Close syncs and ends the use of the volume. The device stays open.
	Close() error
}

// A DirEntry is one name in a directory.
type DirEntry struct {
	Name string
	Ino  Ino
	Type Mode   // only the bits of TypeMask
	Next uint64 // the position after this entry: not zero, and below 1<<63
}

// IsDots reports whether a name is "." or "..", which every directory has.
func IsDots(name string) bool { return name == "." || name == ".." }

// Usage is a volume's size and free space.
type Usage struct {
	BlockSize  int64
	Blocks     uint64 // those that can hold files
	FreeBlocks uint64
	Inodes     uint64
	FreeInodes uint64
	MaxName    int
	ReadOnly   bool

	// SnapshotBlocks are those that only snapshots have. They are not free.
	SnapshotBlocks uint64
}

// A Spec describes an inode to create.
type Spec struct {
	Mode   Mode         // type and permissions
	Umask  Mode         // cleared from Mode, unless the directory has a default ACL
	UID    uint32       // the owner
	GID    uint32       // the group, unless the directory is setgid
	Device DeviceNumber // of a block or character special file
	Target string       // of a symbolic link
}

// RenameOptions are the variants of Rename.
type RenameOptions struct {
	NoReplace bool // fail with EEXIST if the new name exists
	Exchange  bool // swap two names that both exist
	Whiteout  bool // leave a character device 0:0 under the old name

	UID, GID uint32 // the whiteout's owner
}

// WriteFlags are the variants of WriteAt.
type WriteFlags uint32

// The WriteFlags.
const (
	WriteAppend           WriteFlags = 1 << iota // write at the end, whatever the offset
	WriteDropSetID                               // the writer is not privileged: see [ChangeDropSetID]
	WriteKeepTimes                               // leave the modify and change times
	WriteKeepCapabilities                        // leave security.capability, which a write otherwise removes

	KnownWriteFlags WriteFlags = 1<<iota - 1
)

// AllocateFlags are the variants of Allocate.
type AllocateFlags uint32

// The AllocateFlags. With none, Allocate fills the range's holes with reserved
// blocks and extends the file to cover it.
const (
	AllocateKeepSize  AllocateFlags = 1 << iota // do not extend the file
	AllocatePunch                               // make the range a hole; implies AllocateKeepSize
	AllocateZero                                // make the range zeros, with blocks reserved
	AllocateDropSetID                           // the caller is not privileged: see [ChangeDropSetID]

	KnownAllocateFlags AllocateFlags = 1<<iota - 1
)

// XattrFlags are the variants of SetXattr.
type XattrFlags uint32

// The XattrFlags.
const (
	XattrCreate     XattrFlags = 1 << iota // fail with EEXIST if the attribute exists
	XattrReplace                           // fail with ErrNoXattr if it does not
	XattrDropSetGID                        // clear setgid if this sets the access ACL

	KnownXattrFlags XattrFlags = 1<<iota - 1
)
