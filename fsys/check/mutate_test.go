package check_test

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/inodefs/inodefs/disk/layout"
)

// A specimen is an image, with the places in it that are worth changing.
type specimen struct {
	*image
	blocks  [][]layout.Addr // of metadata outside the log, by kind
	start   layout.LogPosition
	records []layout.Record
}

func newSpecimen(im *image) *specimen {
	s := &specimen{image: im}
	byKind := map[layout.Kind][]layout.Addr{}
	for _, addr := range im.written() {
		if block := im.read(addr); layout.HasMagic(block) && !im.sb.Log().Contains(addr) {
			kind := layout.ReadHeader(block).Kind
			byKind[kind] = append(byKind[kind], addr)
		}
	}
	// Inodes and trees have the most to go wrong, and get the most turns.
	for _, kind := range []layout.Kind{
		layout.KindSuperblock, layout.KindClaim, layout.KindState, layout.KindInodeBitmap, layout.KindBlockBitmap,
		layout.KindChecksums, layout.KindJournalHead, layout.KindTarget, layout.KindXattrs, layout.KindXattrs,
		layout.KindInodeTable, layout.KindInodeTable, layout.KindInodeTable, layout.KindInodeTable,
		layout.KindExtents, layout.KindExtents, layout.KindDirectory, layout.KindDirectory,
		layout.KindSnapshotHead, layout.KindSnapshotHead, layout.KindCopy, layout.KindCopy, layout.KindCopy,
		layout.KindSnapshotNode, layout.KindSnapshotNode, layout.KindSnapshotNode, layout.KindSnapshotNode,
	} {
		if len(byKind[kind]) > 0 {
			s.blocks = append(s.blocks, byKind[kind])
		}
	}

	head, err := im.sb.DecodeJournalHead(im.read(im.sb.Journal.Start), im.sb.Journal.Start)
	must(im.t, err)
	s.start = layout.LogPosition{Addr: im.sb.Log().Start, Nonce: head.Nonce, Commit: head.Commit + 1}
	for at := s.start; ; {
		f, ok := at.DecodeFragment(im.read(at.Addr), im.sb.Salt, 0)
		if !ok {
			return s
		}
		var record layout.Record
		for i := range layout.Fragments(f.Size) {
			part, _ := at.DecodeFragment(im.read(at.Addr+layout.Addr(i)), im.sb.Salt, i)
			record = append(record, part.Bytes...)
		}
		s.records, at = append(s.records, record[:f.Size]), at.Next(f.Size, f.Sum)
	}
}

// A mutation is 14 bytes of a fuzzer's input.
type mutation struct {
	Kind, Block uint8 // which block, or which record of the log
	Word        uint16
	Byte, How   uint8
	Value       uint64
}

const (
	mutationSize = 14
	maxMutations = 32
)

// mutated returns a copy with the changes that input describes. Each checksum over
// a change is made right, except where the change is to destroy a block.
func (s *specimen) mutated(t testing.TB, input []byte) *image {
	im := s.clone(t)
	records := slices.Clone(s.records)
	for chunk := range slices.Chunk(input[:min(len(input), maxMutations*mutationSize)], mutationSize) {
		var m mutation
		if _, err := binary.Decode(chunk, binary.LittleEndian, &m); err != nil {
			break
		}
		kind := int(m.Kind) % (len(s.blocks) + min(len(records), 1))
		if kind == len(s.blocks) {
			i := int(m.Block) % len(records)
			records[i] = slices.Clone(records[i])
			m.apply(records[i])
		} else if addr := s.blocks[kind][int(m.Block)%len(s.blocks[kind])]; m.How%8 == 7 {
			im.zero(addr)
		} else {
			im.forge(addr, func(block []byte) { m.apply(block[24:]) })
		}
	}
	at := s.start
	for _, record := range records {
		blocks, sum := at.AppendRecord(nil, s.sb.Salt, record)
		im.write(at.Addr, blocks)
		at = at.Next(len(record), sum)
		im.write(at.Addr-1, at.EncodeMark(s.sb.Salt))
	}
	return im
}

// apply changes b, mostly where it is not zeros and half the time near its start.
func (m mutation) apply(b []byte) {
	var words []int
	for i := 0; i+12 <= len(b); i += 4 {
		if m.Byte >= 224 || binary.LittleEndian.Uint32(b[i:]) != 0 {
			words = append(words, i)
		}
	}
	if len(words) == 0 {
		return
	}
	if m.Byte&4 != 0 {
		words = words[:min(len(words), 48)]
	}
	word := b[words[int(m.Word)%len(words)]:]
	switch at := word[m.Byte%4:]; m.How % 8 {
	case 0:
		at[0] = byte(m.Value)
	case 1:
		at[0] ^= 1 << (m.Value % 8)
	case 2:
		word[0] += byte(m.Value%9) - 4
	case 3:
		binary.LittleEndian.PutUint64(word, m.Value>>(m.Byte%64))
	case 4:
		binary.LittleEndian.PutUint64(word, 1<<(m.Value%65)-1)
	case 5:
		clear(word[:4])
	default:
		copy(word[:8], b[words[m.Value%uint64(len(words))]:])
	}
}

// seedInputs returns inputs of a few mutations each, the same ones every time.
func seedInputs(count int) (inputs [][]byte) {
	source := rand.NewChaCha8([32]byte{})
	for i := range count {
		input := make([]byte, i%6*mutationSize)
		_, _ = source.Read(input) // it cannot fail
		inputs = append(inputs, input)
	}
	return inputs
}
