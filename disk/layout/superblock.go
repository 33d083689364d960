package layout

import (
	"bytes"
	"fmt"
	"strings"
	"syscall"
)

// MaxLabel is the length of the longest label, in bytes.
const MaxLabel = 64

// CheckLabel returns an error, which wraps EINVAL, unless a superblock can hold the label.
func CheckLabel(label string) error {
	if len(label) > MaxLabel || strings.Contains(label, "\x00") {
		return fmt.Errorf("a label is at most %d bytes, none of them NUL: %w", MaxLabel, syscall.EINVAL)
	}
	return nil
}

// The fields that are looked at in a block that does not decode.
const (
	uuidOffset   = 96
	blocksOffset = 136
)

// The feature flags that this version knows.
const (
	// FeatureSnapshots, among Features.ReadOnly, says that SnapshotHead is in use.
	FeatureSnapshots = 2

	// FeatureRollback, among Features.Required, says that a rollback may be unfinished.
	FeatureRollback = 2
)

// Features are flags for what a volume uses beyond the first release's format.
type Features struct {
	Ignorable uint64 // if unknown, carry on
	ReadOnly  uint64 // if unknown, do not write
	Required  uint64 // if unknown, do not open
}

// A Superblock is what seldom changes while a volume is open.
//
// It lies within the block's first sector, so a write of it cannot tear. Its
// checksum has no salt, and its commit number is the Sequence.
//
//	 64  version            u32      136  blocks             u64
//	 68  block size         u32      144  inodes             u64
//	 72  features           3 u64    152  overwrite reserve  u64
//	 96  UUID               16       160  delete reserve     u64
//	112  hash key           16       168  created            i64
//	128  salt               u32      176  label              64
//	132  checksum, width    2 u8     240  regions            7 x (start, count)
//	134  inode size         u16      352  snapshot head      u64
//	                                360  spare, to 511
type Superblock struct {
	Sequence uint64 // of the two copies, the higher is in force
	Features Features
	UUID     [16]byte
	HashKey  [16]byte
	Salt     Salt
	Created  int64 // seconds since 1970
	Label    string
	Geometry

	SnapshotHead Addr // see SetSnapshots

	spare [152]byte // kept for the sake of ignorable features
}

// SetSnapshots names the head of the tree of snapshots, or with 0 none, and says
// whether a rollback may be unfinished.
func (sb *Superblock) SetSnapshots(head Addr, rollback bool) {
	if head == 0 && !sb.HasSnapshots() {
		return // the field's bytes are spare, and are kept
	}
	sb.SnapshotHead = head
	sb.Features.ReadOnly &^= FeatureSnapshots
	sb.Features.Required &^= FeatureRollback
	if head != 0 {
		sb.Features.ReadOnly |= FeatureSnapshots
	}
	if rollback {
		sb.Features.Required |= FeatureRollback
	}
}

// Encode returns the sealed copy that belongs at addr.
func (sb *Superblock) Encode(addr Addr) []byte {
	b := NewBlock(Ref{Addr: addr, Kind: KindSuperblock})
	le.PutUint32(b[64:], Version)
	le.PutUint32(b[68:], BlockSize)
	b[132], b[133] = checksumXXH3, checksumSize
	le.PutUint16(b[134:], InodeSize)
	copy(b[uuidOffset:], sb.UUID[:])
	copy(b[112:], sb.HashKey[:])
	le.PutUint32(b[128:], uint32(sb.Salt))
	le.PutUint64(b[168:], uint64(sb.Created))
	copy(b[176:176+MaxLabel], sb.Label)
	for off, field := range sb.words() {
		le.PutUint64(b[off:], *field)
	}
	copy(b[360:], sb.spare[:])
	Seal(b, 0, sb.Sequence)
	return b
}

// words maps the offsets of the 64-bit fields to the fields.
func (sb *Superblock) words() map[int]*uint64 {
	words := map[int]*uint64{
		72: &sb.Features.Ignorable, 80: &sb.Features.ReadOnly, 88: &sb.Features.Required,
		blocksOffset: &sb.Blocks, 144: &sb.Inodes, 152: &sb.OverwriteReserve, 160: &sb.DeleteReserve,
		352: (*uint64)(&sb.SnapshotHead),
	}
	for i, r := range sb.Regions() {
		words[240+16*i], words[248+16*i] = (*uint64)(&r.Start), &r.Count
	}
	return words
}

// DecodeSuperblock verifies and decodes the copy that was read from addr. The
// error is ErrNotImage, ErrNewer or a *DamageError.
func DecodeSuperblock(b []byte, addr Addr) (*Superblock, error) {
	ref := Ref{Addr: addr, Kind: KindSuperblock}
	if !HasMagic(b) {
		return nil, ErrNotImage
	}
	if err := Verify(b, 0, ref); err != nil {
		return nil, err
	}
	switch v := le.Uint32(b[64:]); {
	case v > Version:
		return nil, fmt.Errorf("%w: its format is version %d, and this one reads version %d", ErrNewer, v, Version)
	case v < Version:
		return nil, ref.Damaged("it has no version")
	}
	label, _, _ := bytes.Cut(b[176:176+MaxLabel], []byte{0})
	sb := &Superblock{
		Sequence: ReadHeader(b).Commit,
		UUID:     [16]byte(b[uuidOffset:]),
		HashKey:  [16]byte(b[112:]),
		Salt:     Salt(le.Uint32(b[128:])),
		Created:  int64(le.Uint64(b[168:])),
		Label:    string(label),
		spare:    [152]byte(b[360:]),
	}
	for off, field := range sb.words() {
		*field = le.Uint64(b[off:])
	}
	if f := sb.Features.Required &^ FeatureRollback; f != 0 {
		return nil, fmt.Errorf("%w: it uses unknown features (%#x)", ErrNewer, f)
	}
	if le.Uint32(b[68:]) != BlockSize || le.Uint16(b[134:]) != InodeSize || b[132] != checksumXXH3 || b[133] != checksumSize {
		return nil, fmt.Errorf("%w: its block size, inode size or checksum is unknown", ErrNewer)
	}
	if err := sb.Validate(); err != nil {
		return nil, ref.Damaged(err.Error())
	}
	if sb.HasSnapshots() && !sb.InData(Run{sb.SnapshotHead, 1}) || !sb.HasSnapshots() && sb.Features.Required != 0 {
		return nil, ref.Damaged("it has no head for its snapshots")
	}
	if addr != 0 && addr != sb.Last() {
		return nil, ref.Damaged("it is not at the end of its volume")
	}
	return sb, nil
}

// CheckWritable returns ErrNewer if the volume may only be read.
func (sb *Superblock) CheckWritable() error {
	if f := sb.Features.ReadOnly &^ FeatureSnapshots; f != 0 {
		return fmt.Errorf("%w to change it: it uses unknown features (%#x), but can be opened read-only", ErrNewer, f)
	}
	return nil
}
