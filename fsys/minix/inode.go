package minix

import (
	"time"

	"github.com/inodefs/inodefs/fsys"
)

// An Inode is a file as the volume stores it.
type Inode struct {
	Ino      fsys.Ino
	Mode     fsys.Mode
	Links    uint32
	UID, GID uint32
	Size     int64

	Atime, Mtime, Ctime time.Time // version 1 has one time for all three

	Direct   [directZones]uint32 // a device's number is in the first
	Indirect [maxDepth]uint32    // single, double and, after version 1, triple
}

// Inode returns an inode that is in use.
func (v *Volume) Inode(ino fsys.Ino) (Inode, error) {
	if ino == 0 || ino > fsys.Ino(v.sb.Inodes) {
		return Inode{}, v.damage("inode %d is out of range (1 to %d)", ino, v.sb.Inodes)
	}
	b := make([]byte, v.sb.inodeSize())
	if err := v.read(b, v.sb.inodeTable()+int64(ino-1)*v.sb.inodeSize()); err != nil {
		return Inode{}, err
	}
	in := v.sb.decodeInode(b)
	in.Ino = ino
	switch in.Mode.Type() {
	case fsys.TypeRegular, fsys.TypeDir, fsys.TypeSymlink:
		if v.sb.zonesFor(in.Size) > v.sb.maxFileZones() {
			return Inode{}, v.damage("inode %d has %d bytes, more than its zones can address", ino, in.Size)
		}
	case fsys.TypeBlock, fsys.TypeChar, fsys.TypeFIFO, fsys.TypeSocket:
	default:
		return Inode{}, v.damage("inode %d has no file type (mode %#o)", ino, uint32(in.Mode))
	}
	return in, nil
}

// decodeInode reads one of two layouts.
//
//	      0     2      4     6    8     12     13     14        16     20     24
//	1     mode  uid    size       time  gid    links  9 zones
//	2, 3  mode  links  uid   gid  size  atime                   mtime  ctime  10 zones
func (sb Superblock) decodeInode(b []byte) Inode {
	u16 := func(at int) uint32 { return uint32(le.Uint16(b[at:])) }
	stamp := func(at int) time.Time { return time.Unix(int64(le.Uint32(b[at:])), 0) }

	var in Inode
	var zones []byte
	if sb.Version == 1 {
		in = Inode{UID: u16(2), Size: int64(le.Uint32(b[4:])), GID: uint32(b[12]), Links: uint32(b[13])}
		in.Atime, in.Mtime, in.Ctime, zones = stamp(8), stamp(8), stamp(8), b[14:]
	} else {
		in = Inode{Links: u16(2), UID: u16(4), GID: u16(6), Size: int64(le.Uint32(b[8:]))}
		in.Atime, in.Mtime, in.Ctime, zones = stamp(12), stamp(16), stamp(20), b[24:]
	}
	in.Mode = fsys.Mode(u16(0))
	width := sb.zoneNumberSize()
	for i := range int64(directZones) {
		in.Direct[i] = number(zones[i*width:], width)
	}
	for i := range int64(sb.depth()) {
		in.Indirect[i] = number(zones[(directZones+i)*width:], width)
	}
	return in
}

// GetAttr implements fsys.Volume.
func (v *Volume) GetAttr(ino fsys.Ino) (fsys.Attr, error) {
	in, err := v.Inode(ino)
	if err != nil {
		return fsys.Attr{}, err
	}
	attr := fsys.Attr{
		Ino: ino, Mode: in.Mode, Links: in.Links, UID: in.UID, GID: in.GID, Size: in.Size,
		Atime: in.Atime, Mtime: in.Mtime, Ctime: in.Ctime,
	}
	switch in.Mode.Type() {
	case fsys.TypeBlock, fsys.TypeChar:
		attr.Device = fsys.DeviceNumber{Major: in.Direct[0] >> 8 & 0xff, Minor: in.Direct[0] & 0xff}
	case fsys.TypeRegular, fsys.TypeDir, fsys.TypeSymlink:
		attr.Allocated = v.countZones(in) * v.sb.ZoneSize()
	}
	return attr, nil
}
