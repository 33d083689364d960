package layout

import (
	"crypto/subtle"

	"github.com/zeebo/xxh3"
)

// The journal's region is two heads and then the log. The log always starts at
// its beginning. A commit is a record, which is cut into fragments and followed
// by their parity, and then a mark:
//
//	head head | fragment ... parity mark | fragment ... parity mark | ...
//
// The parity lets a record outlive damage to any one of its blocks. The mark is
// written once the commit is known to be durable.
const (
	JournalHeads = 2

	// FragmentSize is how much of a record one block holds.
	FragmentSize = BodySize - 16
)

// A JournalHead says which log is in force. All of it is in a block's header,
// where Nonce is the owner and Sequence the generation.
type JournalHead struct {
	Sequence uint64 // of the two heads, the higher is in force
	Nonce    uint64 // the owner of the log's blocks; 0 if there is no log
	Commit   uint64 // the last commit whose blocks are all home
}

// EncodeJournalHeads returns both heads, to be written at the region's start.
func (sb *Superblock) EncodeJournalHeads(h JournalHead) []byte {
	b := make([]byte, JournalHeads*BlockSize)
	for i := range JournalHeads {
		block := b[i*BlockSize:]
		Ref{sb.Journal.Start + Addr(i), KindJournalHead, h.Nonce, h.Sequence}.Put(block)
		Seal(block, sb.Salt, h.Commit)
	}
	return b
}

// DecodeJournalHead verifies and decodes the head that was read from addr.
func (sb *Superblock) DecodeJournalHead(block []byte, addr Addr) (JournalHead, error) {
	h := ReadHeader(block)
	if err := Verify(block, sb.Salt, Ref{addr, KindJournalHead, h.Owner, h.Generation}); err != nil {
		return JournalHead{}, err
	}
	return JournalHead{h.Generation, h.Owner, h.Commit}, nil
}

// Log returns the blocks that follow the heads.
func (g *Geometry) Log() Run {
	return Run{g.Journal.Start + JournalHeads, g.Journal.Count - JournalHeads}
}

// A LogPosition is where a commit's record lies, and what ties it to its log.
type LogPosition struct {
	Addr   Addr
	Nonce  uint64
	Commit uint64
	Chain  uint32 // the checksum of the record before; 0 for the first
}

// Fragments returns the number of blocks that a record of this many bytes is
// cut into. Its parity and its mark take two more.
func Fragments(size int) int { return max(1, (size+FragmentSize-1)/FragmentSize) }

// Ref names the block that lies index blocks into the commit.
func (p LogPosition) Ref(kind Kind, index int) Ref {
	return Ref{p.Addr + Addr(index), kind, p.Nonce, uint64(p.Chain)}
}

// Sum returns the checksum of a record at this position. A record holds inline
// file data, so this is no CRC, for the reason that [Superblock.DataSum] gives.
func (p LogPosition) Sum(salt Salt, record []byte) uint32 {
	var b [28]byte
	le.PutUint64(b[:], uint64(p.Addr))
	le.PutUint64(b[8:], p.Nonce)
	le.PutUint64(b[16:], p.Commit)
	le.PutUint32(b[24:], p.Chain)
	return uint32(xxh3.HashSeed(record, uint64(salt.Sum(b[:]))))
}

// Next returns the position after a record of this size and checksum.
func (p LogPosition) Next(size int, sum uint32) LogPosition {
	return LogPosition{p.Addr + Addr(Fragments(size)+2), p.Nonce, p.Commit + 1, sum}
}

// A Fragment is the body of one block of a record.
//
//	 0  index     u32; the parity's is the number of fragments
//	 4  size      u32, of the whole record
//	 8  checksum  u32, of the whole record; then 4 spare bytes
//	16  bytes     padded with zeros; the parity's are the XOR of the others'
type Fragment struct {
	Size  int
	Sum   uint32
	Bytes []byte
}

// AppendRecord appends to dst the fragments and the parity of a record at p,
// and returns the record's checksum too.
func (p LogPosition) AppendRecord(dst []byte, salt Salt, record Record) ([]byte, uint32) {
	count, sum, base := Fragments(len(record)), p.Sum(salt, record), len(dst)
	dst = append(dst, make([]byte, (count+1)*BlockSize)...)
	parity := Body(dst[base+count*BlockSize:])[16:]
	for i := range count + 1 {
		block := dst[base+i*BlockSize:]
		p.Ref(KindJournalRecord, i).Put(block)
		body := Body(block)
		le.PutUint32(body, uint32(i))
		le.PutUint32(body[4:], uint32(len(record)))
		le.PutUint32(body[8:], sum)
		if i < count {
			copy(body[16:], record[i*FragmentSize:])
			subtle.XORBytes(parity, parity, body[16:])
		}
		Seal(block, salt, p.Commit)
	}
	return dst, sum
}

// DecodeFragment decodes a block, if it is that fragment of the record at p.
func (p LogPosition) DecodeFragment(block []byte, salt Salt, index int) (Fragment, bool) {
	body := Body(block)
	size := le.Uint32(body[4:])
	if ReadHeader(block) != (Header{p.Ref(KindJournalRecord, index), p.Commit}) || !Sealed(block, salt) ||
		le.Uint32(body) != uint32(index) || size > maxJournalBlocks*FragmentSize {
		return Fragment{}, false
	}
	return Fragment{int(size), le.Uint32(body[8:]), body[16:]}, true
}

// EncodeMark returns the mark of the commit before p, which lies just before it.
func (p LogPosition) EncodeMark(salt Salt) []byte {
	block := NewBlock(p.Ref(KindJournalMark, -1))
	Seal(block, salt, p.Commit-1)
	return block
}
