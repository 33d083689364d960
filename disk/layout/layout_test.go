package layout_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"syscall"
	"testing"

	"pgregory.net/rapid"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

func plan(t *testing.T, blocks uint64) *layout.Superblock {
	t.Helper()
	geometry, err := layout.Plan(blocks, 0, 0)
	if err != nil {
		t.Fatal(err)
	}
	return &layout.Superblock{Sequence: 1, UUID: [16]byte{1}, Salt: 2, Label: "label", Created: -3, Geometry: geometry}
}

func TestChecksumAndHashAreThePublishedOnes(t *testing.T) {
	if sum := layout.Salt(0).Sum([]byte("123456789")); sum != 0xe3069283 {
		t.Errorf("CRC-32C gives %#x", sum)
	}
	if sum := new(layout.Superblock).DataSum(nil); sum != 0x2d06800538d394c2&0xffffffff {
		t.Errorf("XXH3 gives %#x", sum)
	}
	if sum := (&layout.Superblock{Salt: 2}).DataSum(make([]byte, layout.BlockSize)); sum != 0x7489d958 {
		t.Errorf("a block of zeros has the checksum %#x", sum)
	}
	// The example of the SipHash paper: key 00..0f, message 00..0e.
	var sb layout.Superblock
	for i := range sb.HashKey {
		sb.HashKey[i] = byte(i)
	}
	const hash = 0xa129ca6149be45e5
	name := string(sb.HashKey[:15])
	if entry, xattr := sb.EntryKey(name), sb.XattrKey(name); entry != hash>>1&^0xff || xattr != hash>>1&^0xffff {
		t.Errorf("the keys are %#x and %#x", entry, xattr)
	}
}

func TestEveryFlippedBitOfABlockIsDamage(t *testing.T) {
	ref := layout.Ref{Addr: 9, Kind: layout.KindDirectory, Owner: 3, Generation: 4}
	block := layout.NewBlock(ref)
	layout.Seal(block, 5, 6)
	if err := layout.Verify(block, 5, ref); err != nil {
		t.Fatal(err)
	}
	for bit := range 8 * layout.BlockSize {
		block[bit/8] ^= 1 << (bit % 8)
		if err := layout.Verify(block, 5, ref); !errors.Is(err, syscall.EIO) {
			t.Fatalf("bit %d: %v", bit, err)
		}
		block[bit/8] ^= 1 << (bit % 8)
	}
}

func TestEveryPlanIsValid(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		blocks := rapid.Uint64Range(layout.MinBlocks, layout.MaxBlocks).Draw(t, "blocks")
		inodes := rapid.OneOf(rapid.Just(uint64(0)), rapid.Uint64()).Draw(t, "inodes")
		g, err := layout.Plan(blocks, inodes, 0)
		if inodes > blocks && errors.Is(err, layout.ErrGeometry) {
			return
		}
		if err != nil || g.Validate() != nil || g.DataBlocks() <= g.Reserve() || inodes == 0 && 2*g.Inodes < blocks {
			t.Fatalf("%+v: %v, %v", g, err, g.Validate())
		}
	})
}

func TestPatchTurnsAnyMixtureOfSectorsIntoTheNewBlock(t *testing.T) {
	sb := plan(t, 256)
	rapid.Check(t, func(t *rapid.T) {
		old := bytes.Repeat([]byte{0xaa}, layout.BlockSize)
		want, torn := bytes.Clone(old), bytes.Clone(old)
		stride := rapid.IntRange(1, 600).Draw(t, "stride")
		for i := rapid.IntRange(0, layout.BlockSize).Draw(t, "first"); i < len(want); i += stride {
			want[i]++
		}
		for off := 0; off < len(torn); off += disk.SectorSize {
			if rapid.Bool().Draw(t, "landed") {
				copy(torn[off:][:disk.SectorSize], want[off:])
			}
		}
		record := layout.Record(nil).AppendPatch(200, old, want)
		for step, err := range sb.Steps(record) {
			if err != nil {
				t.Fatal(err)
			}
			step.Apply(torn)
		}
		if !bytes.Equal(torn, want) || len(record) > layout.MaxPatchSize {
			t.Fatalf("a record of %d bytes gives another block, or is too long", len(record))
		}
	})
}

func TestRecordsThatEndWithTheirOwnCRCHaveDifferentChecksums(t *testing.T) {
	sum := func(value string) uint32 {
		record := binary.LittleEndian.AppendUint32([]byte(value), layout.Salt(0).Sum([]byte(value)))
		return layout.LogPosition{Addr: 9, Nonce: 1, Commit: 1}.Sum(2, record)
	}
	if sum("old value") == sum("new value") {
		t.Error("a stale sector would pass for a new one")
	}
}

// Every extent of every node that is read is held to this.
func TestInDataDoesNotAllocate(t *testing.T) {
	sb := plan(t, 256)
	if n := testing.AllocsPerRun(10, func() { sb.InData(layout.Run{Start: 200, Count: 1}) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
