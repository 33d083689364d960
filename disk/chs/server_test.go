package chs

import (
	"errors"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/inodefs/inodefs/disk"
)

var small = Geometry{Cylinders: 10, Sectors: 3}

func newServer(t *testing.T, dev disk.Device, opts ServerOptions) *Server {
	t.Helper()
	s, err := NewServer(dev, opts)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func wantReplies(t *testing.T, s *Server, requests, want string) {
	t.Helper()
	var got strings.Builder
	if err := s.Converse(t.Context(), strings.NewReader(requests), &got); err != nil || got.String() != want {
		t.Errorf("%.60q: got %q and %v, want %q", requests, got.String(), err, want)
	}
}

func sector(digits string) string {
	return "Yes " + digits + strings.Repeat("0", 2*SectorSize-len(digits)) + "\n"
}

func TestEachRequestGetsItsReply(t *testing.T) {
	full := strings.Repeat("ab", SectorSize)
	for requests, want := range map[string]string{
		"I\n":                                 "10 3\n",
		" I \r\nI":                            "10 3\n10 3\n",
		"R 9 2\n":                             sector(""),
		"W 9 2 " + full + "\nR 9 2\n":         "Yes\n" + sector(full),
		"W 0 0 " + full + "\nW 0 0 CA\nR 0 0": "Yes\nYes\n" + sector("ca"),
		"F\nE\nI\n":                           "Yes\n",
	} {
		wantReplies(t, newServer(t, disk.NewMemory(1<<20), ServerOptions{Geometry: small}), requests, want)
	}
}

func TestAnInvalidRequestGetsNoAndChangesNothing(t *testing.T) {
	s := newServer(t, disk.NewMemory(1<<20), ServerOptions{Geometry: small})
	wantReplies(t, s, "W 0 0 77\n", "Yes\n")
	for _, line := range []string{
		"", "X", "i", "I 1", "E 1", "F 1", "R", "R 0", "R 0 0 0", "R 10 0", "R 0 3", "R -1 0", "R +0 0", "R 0 x",
		"R 18446744073709551616 0", "W 0 0", "W 0 0 1", "W 0 0 11zz", "W 0 0 11 22", "W 0 3 11", "\x00\xff",
		"W 0 0 " + strings.Repeat("11", SectorSize+1), strings.Repeat(" ", 3*bufferSize) + "W 0 0 11",
	} {
		wantReplies(t, s, line+"\nR 0 0\n", "No\n"+sector("77"))
	}
	wantReplies(t, s, "W 0 0 11", "No\n") // cut off in mid-line
	wantReplies(t, s, "R 0 0\n", sector("77"))
}

func TestSectorsLieInOrderInTheFile(t *testing.T) {
	dev := disk.NewMemory(1 << 20)
	wantReplies(t, newServer(t, dev, ServerOptions{Geometry: small}), "W 2 1 5a\n", "Yes\n")
	got := []byte{0}
	if _, err := dev.ReadAt(got, (2*3+1)*SectorSize); err != nil || got[0] != 0x5a {
		t.Errorf("got %x, %v", got, err)
	}
}

func TestTheHeadTakesItsTimeOverEachTrack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newServer(t, disk.NewMemory(1<<20), ServerOptions{Geometry: small, Delay: time.Millisecond})
		began := time.Now()
		wantReplies(t, s, "W 7 0 00\nR 7 2\nR 10 0\n", "Yes\n"+sector("")+"No\n")
		wantReplies(t, s, "R 2 0\n", sector("")) // another connection, the same head
		if took := time.Since(began); took != (7+5)*time.Millisecond {
			t.Errorf("took %v", took)
		}
	})
}

// forgetful reports a failed flush only once, as Linux does.
type forgetful struct {
	disk.Device
	told bool
}

func (f *forgetful) Flush() error {
	if f.told {
		return nil
	}
	f.told = true
	return syscall.EIO
}

func TestAFailedFlushIsTracedAndNeverSucceedsAgain(t *testing.T) {
	var traced error
	opts := ServerOptions{Geometry: small, Trace: func(_ string, refusal error) { traced = refusal }}
	wantReplies(t, newServer(t, &forgetful{Device: disk.NewMemory(1 << 20)}, opts), "F\nF\n", "No\nNo\n")
	if !errors.Is(traced, syscall.EIO) {
		t.Errorf("traced %v", traced)
	}
}

func TestAnImpossibleDiskIsRefused(t *testing.T) {
	for _, opts := range []ServerOptions{
		{}, {Geometry: Geometry{1 << 40, 1 << 40}}, {Geometry: Geometry{1 << 10, 5}},
		{Geometry: small, Delay: -1}, {Geometry: small, Delay: 1 << 62},
	} {
		if _, err := NewServer(disk.NewMemory(1<<20), opts); err == nil {
			t.Errorf("%+v was accepted", opts)
		}
	}
}
