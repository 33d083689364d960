package layout

import (
	"fmt"
	"hash/crc32"
	"slices"
)

// A metadata block is a header and a body:
//
//	 0  magic       "inodefs\0"
//	 8  checksum    u32, of bytes 12 to 4095; 12 more bytes are kept for a wider one
//	24  kind        u16, and 6 spare bytes
//	32  address     u64
//	40  owner       u64
//	48  generation  u64
//	56  commit      u64
//	64  body
const (
	HeaderSize = 64
	BodySize   = BlockSize - HeaderSize

	magic = "inodefs\x00"
)

// Kind says what a metadata block is.
type Kind uint16

// The kinds.
const (
	KindSuperblock Kind = 1 + iota
	KindClaim
	KindState
	KindInodeBitmap
	KindInodeTable
	KindBlockBitmap
	KindChecksums
	KindJournalHead
	KindJournalRecord
	KindJournalMark
	KindExtents   // a node of a regular file's tree
	KindDirectory // a node of a directory's
	KindTarget    // a node of a symbolic link's
	KindXattrs    // a node of any inode's attribute tree

	KindSnapshotHead // see SnapshotHead
	KindSnapshotNode // a node of the tree of snapshots
	KindCopy         // the body of another block; see Copy
)

var kindNames = [...]string{
	KindSuperblock: "superblock", KindClaim: "claim", KindState: "state",
	KindInodeBitmap: "inode bitmap", KindInodeTable: "inode table",
	KindBlockBitmap: "block bitmap", KindChecksums: "checksum table",
	KindJournalHead: "journal head", KindJournalRecord: "journal record", KindJournalMark: "journal mark",
	KindExtents: "extent tree", KindDirectory: "directory tree",
	KindTarget: "link target", KindXattrs: "attribute tree",
	KindSnapshotHead: "head of the snapshots", KindSnapshotNode: "tree of snapshots", KindCopy: "snapshot's copy",
}

// String names the kind for a message.
func (k Kind) String() string {
	if k == 0 || int(k) >= len(kindNames) {
		return fmt.Sprintf("kind %d", uint16(k))
	}
	return kindNames[k]
}

// IsTree reports whether such a block is a Node of an inode's.
func (k Kind) IsTree() bool { return k >= KindExtents && k <= KindXattrs }

// OfSnapshots reports whether such a block is part of the record of the snapshots,
// and so not part of any of them.
func (k Kind) OfSnapshots() bool { return k >= KindSnapshotHead && k <= KindCopy }

// A Ref names a metadata block: where it is, and what must be found there.
// The owner of a tree's block is its inode, with that inode's generation. The
// owner of a table's or a bitmap's block is its index in the region.
type Ref struct {
	Addr       Addr
	Kind       Kind
	Owner      uint64
	Generation uint64
}

// Damaged returns the error for a problem with this block.
func (r Ref) Damaged(problem string) error {
	what := r.Kind.String()
	if r.Kind.IsTree() {
		what = fmt.Sprintf("%s of inode %d", what, r.Owner)
	}
	return &DamageError{r.Addr, what, problem}
}

// Match returns an error unless the block's header names r.
func (r Ref) Match(block []byte) error {
	if got := ReadHeader(block).Ref; got != r {
		return r.Damaged(fmt.Sprintf("it holds block %d (%v, owner %d, generation %d)",
			got.Addr, got.Kind, got.Owner, got.Generation))
	}
	return nil
}

// A Header is what a metadata block says of itself.
type Header struct {
	Ref
	Commit uint64 // the commit that last changed the block
}

// ReadHeader decodes a block's header.
func ReadHeader(block []byte) Header {
	_ = block[HeaderSize-1]
	return Header{
		Ref{Addr(le.Uint64(block[32:])), Kind(le.Uint16(block[24:])), le.Uint64(block[40:]), le.Uint64(block[48:])},
		le.Uint64(block[56:]),
	}
}

// Put makes the block's header name r. The block needs a Seal afterwards.
func (r Ref) Put(block []byte) {
	copy(block, magic)
	le.PutUint16(block[24:], uint16(r.Kind))
	le.PutUint64(block[32:], uint64(r.Addr))
	le.PutUint64(block[40:], r.Owner)
	le.PutUint64(block[48:], r.Generation)
}

// NewBlock returns an unsealed block with an empty body.
func NewBlock(r Ref) []byte {
	block := make([]byte, BlockSize)
	r.Put(block)
	return block
}

// Body returns what follows a block's header.
func Body(block []byte) []byte { return block[HeaderSize:BlockSize:BlockSize] }

// A Salt makes one image's checksums differ from another's.
type Salt uint32

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Sum returns the checksum of metadata. File data has [Superblock.DataSum].
func (s Salt) Sum(b []byte) uint32 { return crc32.Update(uint32(s), castagnoli, b) }

// Seal finishes a metadata block with its commit number and checksum.
func Seal(block []byte, salt Salt, commit uint64) {
	le.PutUint64(block[56:], commit)
	le.PutUint32(block[8:], salt.Sum(block[12:BlockSize]))
}

// HasMagic reports whether the block begins as every metadata block does.
func HasMagic(block []byte) bool { return string(block[:len(magic)]) == magic }

// Sealed reports whether the block is some whole metadata block of this image.
func Sealed(block []byte, salt Salt) bool {
	return HasMagic(block) && sumError(block, salt) == 0
}

// sumError returns the bits in which a block's checksum is not what it should be.
func sumError(block []byte, salt Salt) uint32 {
	return le.Uint32(block[8:]) ^ salt.Sum(block[12:BlockSize])
}

// Verify returns a *DamageError unless the block is whole and is the one named.
func Verify(block []byte, salt Salt, want Ref) error {
	switch {
	case Sealed(block, salt):
		return want.Match(block)
	case !slices.ContainsFunc(block[:BlockSize], func(b byte) bool { return b != 0 }):
		return want.Damaged("it is all zeros")
	default:
		return want.Damaged("wrong checksum")
	}
}
