package fsys

import (
	"io/fs"

	"github.com/inodefs/inodefs/fsys/internal/volume"
)

// A Volume is a filesystem addressed by inode number. It is what every front end
// works through. The contract of each method is with [volume.Volume]:
//
//	go doc github.com/inodefs/inodefs/fsys/internal/volume.Volume
type Volume = volume.Volume

// Ino is an inode number. It is never zero. See [volume.Ino].
type Ino = volume.Ino

// RootIno is the number of every volume's root directory.
const RootIno = volume.RootIno

// Limits that every volume keeps to, in bytes.
const (
	MaxName       = volume.MaxName       // 255
	MaxTarget     = volume.MaxTarget     // 4095, of a symbolic link
	MaxXattrName  = volume.MaxXattrName  // 255, with its namespace
	MaxXattrValue = volume.MaxXattrValue // 65536
)

// ErrNoXattr reports that an inode has no extended attribute of that name.
const ErrNoXattr = volume.ErrNoXattr

// ErrNoInodes reports that a volume holds as many files as it can, however many
// blocks are free. It wraps ENOSPC.
var ErrNoInodes = volume.ErrNoInodes

// Attr is what stat(2) tells of an inode. Its fields are with [volume.Attr].
type Attr = volume.Attr

// A DeviceNumber says which device a special file is. See [volume.DeviceNumber].
type DeviceNumber = volume.DeviceNumber

// A DirEntry is one name in a directory. Its fields are with [volume.DirEntry].
type DirEntry = volume.DirEntry

// Usage is a volume's size and free space. Its fields are with [volume.Usage].
type Usage = volume.Usage

// A Spec describes an inode to create. Its fields are with [volume.Spec].
type Spec = volume.Spec

// RenameOptions are the variants of Rename. They are with [volume.RenameOptions].
type RenameOptions = volume.RenameOptions

// Mode is a file's type and permissions, with the bits of Linux's st_mode. Its
// methods are with [volume.Mode].
type Mode = volume.Mode

// The file types, and the bits beside the nine permissions.
const (
	TypeMask    = volume.TypeMask
	TypeSocket  = volume.TypeSocket
	TypeSymlink = volume.TypeSymlink
	TypeRegular = volume.TypeRegular
	TypeBlock   = volume.TypeBlock
	TypeDir     = volume.TypeDir
	TypeChar    = volume.TypeChar
	TypeFIFO    = volume.TypeFIFO

	SetUID = volume.SetUID
	SetGID = volume.SetGID
	Sticky = volume.Sticky

	PermMask = volume.PermMask // everything but the type
)

// Flags are the attributes that chattr(1) sets. See [volume.Flags].
type Flags = volume.Flags

// The [volume.Flags].
const (
	FlagImmutable  = volume.FlagImmutable
	FlagAppendOnly = volume.FlagAppendOnly
	FlagNoDump     = volume.FlagNoDump
	FlagNoAtime    = volume.FlagNoAtime
)

// ModeOf converts a mode of package io/fs. An irregular file's has no type.
func ModeOf(m fs.FileMode) Mode { return volume.ModeOf(m) }

// A Change is a set of attributes to give an inode. Its fields and rules are with
// [volume.Change].
type Change = volume.Change

// ChangeFields names parts of a Change. See [volume.ChangeFields].
type ChangeFields = volume.ChangeFields

// The [volume.ChangeFields].
const (
	ChangeMode      = volume.ChangeMode
	ChangeUID       = volume.ChangeUID
	ChangeGID       = volume.ChangeGID
	ChangeSize      = volume.ChangeSize
	ChangeAtime     = volume.ChangeAtime
	ChangeMtime     = volume.ChangeMtime
	ChangeCtime     = volume.ChangeCtime
	ChangeBtime     = volume.ChangeBtime
	ChangeDropSetID = volume.ChangeDropSetID
	ChangeTouch     = volume.ChangeTouch
)

// WriteFlags are the variants of WriteAt. See [volume.WriteFlags].
type WriteFlags = volume.WriteFlags

// The [volume.WriteFlags].
const (
	WriteAppend           = volume.WriteAppend
	WriteDropSetID        = volume.WriteDropSetID
	WriteKeepTimes        = volume.WriteKeepTimes
	WriteKeepCapabilities = volume.WriteKeepCapabilities
)

// AllocateFlags are the variants of Allocate. See [volume.AllocateFlags].
type AllocateFlags = volume.AllocateFlags

// The [volume.AllocateFlags].
const (
	AllocateKeepSize  = volume.AllocateKeepSize
	AllocatePunch     = volume.AllocatePunch
	AllocateZero      = volume.AllocateZero
	AllocateDropSetID = volume.AllocateDropSetID
)

// XattrFlags are the variants of SetXattr. See [volume.XattrFlags].
type XattrFlags = volume.XattrFlags

// The [volume.XattrFlags].
const (
	XattrCreate     = volume.XattrCreate
	XattrReplace    = volume.XattrReplace
	XattrDropSetGID = volume.XattrDropSetGID
)
