//go:build linux

package fusefs

import (
	"math/rand/v2"
	"testing"

	"github.com/inodefs/inodefs/fsys"
)

func TestEveryPositionHasACookieOf31BitsThatLeadsBack(t *testing.T) {
	const seed = 1
	random := rand.New(rand.NewPCG(seed, 0))
	positions := []uint64{1, 2, tableCookie - 1, tableCookie, roundCookie, 1 << roundShift, 1<<63 - 1<<roundShift, 1<<63 - 1}
	for range 1000 {
		// As the engine gives them: round ones, and neighbours that share their high bits.
		round := (1 + random.Uint64N(roundCookie-1)) << roundShift
		positions = append(positions, round, round+1, round+2, round+1<<20)
	}
	table, cookies := newInodeTable(), map[uint64]uint64{}
	for _, position := range positions {
		cookies[position] = table.cookie(fsys.RootIno, position)
	}
	for position, cookie := range cookies {
		if got, ok := table.position(fsys.RootIno, cookie); !ok || got != position || cookie >= 1<<31 {
			t.Fatalf("seed %d: position %#x has cookie %#x, which leads to %#x", seed, position, cookie, got)
		}
		if again := table.cookie(fsys.RootIno, position); again != cookie {
			t.Fatalf("seed %d: position %#x has cookies %#x and %#x", seed, position, cookie, again)
		}
		// The lowest share one cookie with too many to come before them.
		if got, _ := newInodeTable().position(fsys.RootIno, cookie); got > position && position > roundCookie {
			t.Fatalf("seed %d: with the table gone, cookie %#x skips from %#x to %#x", seed, cookie, position, got)
		}
	}
	if _, ok := table.position(fsys.RootIno, 1<<31); ok {
		t.Error("a number of 32 bits was taken for a cookie")
	}
}
