package volume

import "time"

// Mode is a file's type and permissions, with the bits of Linux's st_mode.
type Mode uint32

// The file types, and the bits beside the nine permissions.
const (
	TypeMask    Mode = 0o170000
	TypeSocket  Mode = 0o140000
	TypeSymlink Mode = 0o120000
	TypeRegular Mode = 0o100000
	TypeBlock   Mode = 0o060000
	TypeDir     Mode = 0o040000
	TypeChar    Mode = 0o020000
	TypeFIFO    Mode = 0o010000

	SetUID Mode = 0o4000
	SetGID Mode = 0o2000
	Sticky Mode = 0o1000

	PermMask Mode = 0o7777 // everything but the type

	GroupExecute Mode = 0o010 // without it, SetGID grants nothing
)

// Type returns the bits of TypeMask.
func (m Mode) Type() Mode { return m & TypeMask }

// IsDir reports whether m is a directory's.
func (m Mode) IsDir() bool { return m.Type() == TypeDir }

// IsRegular reports whether m is a regular file's.
func (m Mode) IsRegular() bool { return m.Type() == TypeRegular }

// WithoutSetID returns what Linux leaves of m after a chown, or after a caller
// without privilege has changed the file's contents. Setuid goes. Setgid stays
// only if the group may not execute the file and the caller is a member of that
// group, or privileged. A directory keeps both.
func (m Mode) WithoutSetID(member bool) Mode {
	switch {
	case m.IsDir():
		return m
	case member && m&GroupExecute == 0:
		return m &^ SetUID
	}
	return m &^ (SetUID | SetGID)
}

// A DeviceNumber says which device a block or character special file is.
type DeviceNumber struct{ Major, Minor uint32 }

// Attr is what stat(2) tells of an inode.
type Attr struct {
	Ino        Ino
	Generation uint64 // differs each time the number is reused
	Mode       Mode
	Links      uint32
	UID, GID   uint32
	Size       int64 // in bytes
	Allocated  int64 // bytes of the volume that the inode takes beside itself
	Device     DeviceNumber
	Flags      Flags

	Atime, Mtime, Ctime time.Time
	Btime               time.Time // birth; zero if the volume does not record it
}

// A Change is a set of attributes to give an inode.
//
// The change time becomes the present unless it is given. So does the modify
// time when the size is given. A new owner or size, like a write, removes the
// file's capabilities (security.capability).
type Change struct {
	Fields ChangeFields // which of the others count

	Mode     Mode // only the bits of PermMask
	UID, GID uint32
	Size     int64

	Atime, Mtime, Ctime, Btime time.Time
}

// ChangeFields names parts of a Change.
type ChangeFields uint32

// The ChangeFields.
const (
	ChangeMode ChangeFields = 1 << iota
	ChangeUID
	ChangeGID
	ChangeSize
	ChangeAtime
	ChangeMtime
	ChangeCtime
	ChangeBtime

	// ChangeDropSetID clears setuid, and setgid if the group may execute, on
	// anything but a directory. Linux does so at every chown, and when a caller
	// without privilege changes a file's contents.
	ChangeDropSetID

	// ChangeTouch sets the access and modify times to the present, by the volume's
	// clock, unless they are given. It is how an append-only file is touched.
	ChangeTouch

	KnownChangeFields ChangeFields = 1<<iota - 1
)
