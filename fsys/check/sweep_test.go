package check_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/check"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

// A harm returns what a block is to hold instead. others are the written blocks.
type harm struct {
	name string
	do   func(im *image, addr layout.Addr, others []layout.Addr, rng *rand.Rand) []byte
}

var harms = [...]harm{
	{"one bit", func(im *image, addr layout.Addr, _ []layout.Addr, rng *rand.Rand) []byte {
		block := im.read(addr)
		block[rng.IntN(blockSize)] ^= 1 << rng.IntN(8)
		return block
	}},
	{"zeros", func(*image, layout.Addr, []layout.Addr, *rand.Rand) []byte { return make([]byte, blockSize) }},
	{"another block", func(im *image, addr layout.Addr, others []layout.Addr, rng *rand.Rand) []byte {
		for {
			// A neighbour is likely to be of the same kind, which is the harder case.
			i, _ := slices.BinarySearch(others, addr)
			i = (i + len(others) + rng.IntN(9) - 4) % len(others)
			if block := im.read(others[i]); !bytes.Equal(block, im.read(addr)) {
				return block
			}
		}
	}},
}

func (im *image) written() (addrs []layout.Addr) {
	for _, offset := range im.dev.Written() {
		addrs = append(addrs, layout.Addr(offset/blockSize))
	}
	return addrs
}

// thorough says to try every case, where a quick run takes a share of them.
var thorough = os.Getenv("INODEFS_SOAK") != ""

func TestDamageToOneBlockCostsOnlyWhatItHeld(t *testing.T) {
	for name, build := range map[string]func(testing.TB) *image{"closed": cleanImage, "killed": dirtyImage} {
		t.Run(name, func(t *testing.T) { sweep(t, build(t)) })
	}
}

func sweep(t *testing.T, base *image) { sweepWith(t, base, harms[:]) }

func sweepWith(t *testing.T, base *image, harms []harm) {
	held, blocks := base.holdings(), base.written()
	dirty := base.check(check.Options{}).Dirty
	cases, faulty := 0, 0
	for _, addr := range blocks {
		for i, harm := range harms {
			if !thorough && i != int(addr)%len(harms) {
				continue
			}
			im := base.clone(t)
			im.write(addr, harm.do(im, addr, blocks, rand.New(rand.NewPCG(uint64(addr), uint64(i)))))
			unreadable := im.wantRightBytesOrEIO()

			// A log may hold a newer copy of any block.
			needed := held[addr] != nil || !base.sb.InData(layout.Run{Start: addr, Count: 1}) &&
				!base.sb.Log().Contains(addr) && !base.sb.Claim.Contains(addr) && !base.sb.Checksums.Contains(addr)
			faults := im.repair().Faults
			if (unreadable || needed && !dirty) && !slices.ContainsFunc(faults, blames(addr)) {
				t.Errorf("no fault names the block: %q", faults)
			}
			if cases++; len(faults) == 0 {
				im.wantOnlyLossOf(&holding{})
			} else {
				faulty++
				im.wantOnlyLossOf(held.of(addr))
			}
			if t.Failed() {
				t.Fatalf("block %d (%s), replaced by %s", addr, describe(base.read(addr)), harm.name)
			}
		}
	}
	t.Logf("%d blocks, %d cases, %d with faults", len(blocks), cases, faulty)
}

func TestDamageToManyBlocksNeverPassesForRight(t *testing.T) {
	base := cleanImage(t)
	// Data is left alone, so that the damage meets in the structures. The copy of
	// the superblock must survive.
	blocks := slices.DeleteFunc(base.written(), func(addr layout.Addr) bool {
		return !layout.HasMagic(base.read(addr)) || addr == base.sb.Last()
	})
	byInode := map[fsys.Ino]volumetest.Node{}
	for _, node := range base.tree {
		byInode[node.Ino] = node
	}
	rounds := uint64(40)
	if thorough {
		rounds = 2000
	}
	for seed := range rounds {
		im, rng := base.clone(t), rand.New(rand.NewPCG(seed, 0))
		for range 2 + rng.IntN(25) {
			addr := blocks[rng.IntN(len(blocks))]
			im.write(addr, harms[rng.IntN(len(harms))].do(base, addr, blocks, rng))
		}
		im.repair()
		v, err := openToRead(im.dev)
		must(t, err)
		got, _ := volumetest.Read(v)
		for name, node := range got {
			if want, known := base.tree[name]; known && node.Ino != want.Ino {
				t.Errorf("%q names another file", name)
			}
			if want := byInode[node.Ino]; !node.Mode.IsDir() && !strings.Contains(name, ".unverified") {
				im.wantPartOf(v, name, node, want, 0, want.Size)
			}
		}
		if must(t, v.Close()); t.Failed() {
			t.Fatalf("seed %d", seed)
		}
	}
}

func blames(addr layout.Addr) func(check.Finding) bool {
	return func(f check.Finding) bool { return f.Block != nil && *f.Block == uint64(addr) }
}

func describe(block []byte) string {
	if !layout.HasMagic(block) {
		return "data"
	}
	h := layout.ReadHeader(block)
	return fmt.Sprintf("%v, owner %d", h.Kind, h.Owner)
}
