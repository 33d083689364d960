package layout

import (
	"errors"
	"fmt"
	"math"
	"time"
)

// Sizes in an inode, in bytes.
const (
	InodeSize     = 400
	InlineSize    = 164 // of Inode.Data
	XattrRootSize = 100

	MaxTarget = 4095 // the longest target of a symbolic link
)

// RootInode is the number of the root directory.
const RootInode = 1

// The file types, as in the top four bits of a mode.
const (
	TypeMask    = 0o170000
	TypeFIFO    = 0o010000
	TypeChar    = 0o020000
	TypeDir     = 0o040000
	TypeBlock   = 0o060000
	TypeRegular = 0o100000
	TypeSymlink = 0o120000
	TypeSocket  = 0o140000
)

// ValidType reports whether a mode has one of the seven file types.
func ValidType(mode uint16) bool {
	switch mode & TypeMask {
	case TypeFIFO, TypeChar, TypeDir, TypeBlock, TypeRegular, TypeSymlink, TypeSocket:
		return true
	}
	return false
}

// InodeFlags are an inode's flags. Unknown ones are kept and ignored.
type InodeFlags uint16

// The InodeFlags.
const (
	// Inline says that Data holds the first bytes of a regular file or a
	// symbolic link, padded with zeros. Any more of the file is a hole.
	Inline InodeFlags = 1 << iota

	// Trimming says that a regular file's extents past its size are being freed.
	Trimming

	// Suspect says that a repair cannot vouch for a file's contents, and has yet
	// to move it to lost+found.
	Suspect

	// The flags of chattr(1), which count only for a regular file or a directory.
	Immutable
	AppendOnly
	NoDump
	NoAtime
)

// A Time is a moment, counted from the start of 1970.
type Time struct {
	Sec  int64
	Nsec uint32
}

// TimeOf converts from the standard library's time.
func TimeOf(t time.Time) Time { return Time{t.Unix(), uint32(t.Nanosecond())} }

// Time converts to the standard library's time.
func (t Time) Time() time.Time { return time.Unix(t.Sec, int64(t.Nsec)) }

// After reports whether t is later than u.
func (t Time) After(u Time) bool { return t.Sec > u.Sec || t.Sec == u.Sec && t.Nsec > u.Nsec }

// An Inode is one slot of the inode table. A free slot is all zeros.
//
//	 0  mode        u16       40  seconds      4 i64
//	 2  flags       u16       72  nanoseconds  4 u32
//	 4  links       u32       88  parent, or major and minor
//	 8  uid         u32       96  next orphan      u64
//	12  gid         u32      104  previous orphan  u64
//	16  generation  u64      112  spare
//	24  size        u64      136  data
//	32  blocks      u64      300  attributes
type Inode struct {
	Mode       uint16
	Flags      InodeFlags
	Links      uint32 // of a directory: 2, and 1 for each subdirectory
	UID, GID   uint32
	Generation uint64
	Size       uint64 // bytes; of a directory, entries without "." and ".."
	Blocks     uint64 // of data, and of both trees

	Atime, Mtime, Ctime, Btime Time

	Parent       uint64 // of a directory; the root is its own
	Major, Minor uint32 // of a device

	NextOrphan, PrevOrphan uint64

	Data   [InlineSize]byte    // inline bytes, or the root Node of a tree of DataKind
	Xattrs [XattrRootSize]byte // the root Node of the attribute tree
}

// Type returns the bits of TypeMask, which are zero for a free slot.
func (in *Inode) Type() uint16 { return in.Mode & TypeMask }

// Orphaned reports whether the inode belongs on the orphan list: whether the
// next writer must free it, or finish trimming it. One with no links may be
// partly freed already, and lack any of its trees' items.
func (in *Inode) Orphaned() bool { return in.Mode != 0 && (in.Links == 0 || in.Flags&Trimming != 0) }

// DataKind returns the kind of tree whose root is in Data, or 0 if none is.
func (in *Inode) DataKind() Kind {
	if in.Flags&Inline != 0 {
		return 0
	}
	switch in.Type() {
	case TypeRegular:
		return KindExtents
	case TypeDir:
		return KindDirectory
	case TypeSymlink:
		return KindTarget
	}
	return 0
}

func (in *Inode) times() [4]*Time { return [...]*Time{&in.Atime, &in.Mtime, &in.Ctime, &in.Btime} }

// InodeSlot returns the bytes of one slot of a block of the inode table.
func InodeSlot(block []byte, slot int) []byte { return Body(block)[slot*InodeSize:][:InodeSize] }

// Put encodes the inode into a slot, and leaves the spare bytes as they are.
func (in *Inode) Put(b []byte) {
	le.PutUint16(b, in.Mode)
	le.PutUint16(b[2:], uint16(in.Flags))
	le.PutUint32(b[4:], in.Links)
	le.PutUint32(b[8:], in.UID)
	le.PutUint32(b[12:], in.GID)
	le.PutUint64(b[16:], in.Generation)
	le.PutUint64(b[24:], in.Size)
	le.PutUint64(b[32:], in.Blocks)
	for i, t := range in.times() {
		le.PutUint64(b[40+8*i:], uint64(t.Sec))
		le.PutUint32(b[72+4*i:], t.Nsec)
	}
	if in.Type() == TypeDir {
		le.PutUint64(b[88:], in.Parent)
	} else {
		le.PutUint32(b[88:], in.Major)
		le.PutUint32(b[92:], in.Minor)
	}
	le.PutUint64(b[96:], in.NextOrphan)
	le.PutUint64(b[104:], in.PrevOrphan)
	copy(b[136:], in.Data[:])
	copy(b[300:], in.Xattrs[:])
}

// DecodeInode decodes the slot b of inode ino into in, and validates it with its
// two roots. A free slot is no error. Even with an error, in is filled.
func (g *Geometry) DecodeInode(in *Inode, ino uint64, b []byte) error {
	in.Mode, in.Flags = le.Uint16(b), InodeFlags(le.Uint16(b[2:]))
	in.Links, in.UID, in.GID = le.Uint32(b[4:]), le.Uint32(b[8:]), le.Uint32(b[12:])
	in.Generation, in.Size, in.Blocks = le.Uint64(b[16:]), le.Uint64(b[24:]), le.Uint64(b[32:])
	for i, t := range in.times() {
		*t = Time{int64(le.Uint64(b[40+8*i:])), le.Uint32(b[72+4*i:])}
	}
	in.Parent, in.Major, in.Minor = 0, 0, 0
	if in.Type() == TypeDir {
		in.Parent = le.Uint64(b[88:])
	} else {
		in.Major, in.Minor = le.Uint32(b[88:]), le.Uint32(b[92:])
	}
	in.NextOrphan, in.PrevOrphan = le.Uint64(b[96:]), le.Uint64(b[104:])
	copy(in.Data[:], b[136:])
	copy(in.Xattrs[:], b[300:])
	if in.Mode == 0 {
		return nil
	}
	if err := g.validateInode(in); err != nil {
		return g.InodeDamaged(ino, err.Error())
	}
	return nil
}

// InodeDamaged returns the error for a problem with one inode.
func (g *Geometry) InodeDamaged(ino uint64, problem string) error {
	ref, _ := g.InodeRef(ino)
	return &DamageError{ref.Addr, fmt.Sprintf("inode %d", ino), problem}
}

func (g *Geometry) validateInode(in *Inode) error {
	inline, symlink := in.Flags&Inline != 0, in.Type() == TypeSymlink
	switch {
	case !ValidType(in.Mode):
		return errors.New("unknown file type")
	case in.Size > math.MaxInt64 || in.Blocks > g.Blocks:
		return errors.New("impossible size")
	case max(in.Atime.Nsec, in.Mtime.Nsec, in.Ctime.Nsec, in.Btime.Nsec) >= 1e9:
		return errors.New("impossible time")
	case in.Type() == TypeDir && !g.HasInode(in.Parent), max(in.NextOrphan, in.PrevOrphan) > g.Inodes:
		return errors.New("it refers to an inode out of range")
	case inline && !symlink && in.Type() != TypeRegular, in.Flags&Trimming != 0 && in.DataKind() != KindExtents:
		return errors.New("its flags do not suit its type")
	case symlink && (in.Size == 0 || in.Size > MaxTarget || inline && in.Size > InlineSize):
		return errors.New("impossible length of target")
	}
	if kind := in.DataKind(); kind != 0 {
		if err := g.ValidateNode(in.Data[:], kind); err != nil {
			return err
		}
	}
	return g.ValidateNode(in.Xattrs[:], KindXattrs)
}
