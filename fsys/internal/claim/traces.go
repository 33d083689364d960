package claim

import (
	"bytes"
	"sync"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

// A trace is a sector that others cannot use the volume without changing. There
// are two: the superblock, which mkfs erases first, and a head of the journal,
// which gets a new nonce at each writable open. A claim's record cannot show that
// nobody has come and gone, since its holder's own late beat may have put it back.
type trace struct {
	mu  sync.Mutex
	now sighting
}

// A sighting is a trace as the holder left it.
type sighting struct {
	addr layout.Addr

	// The latest write may not have landed, so what it replaces is as good. Both
	// are nil if the sector could not be read, and has not been written since.
	latest, previous []byte
}

// sight reads the first block of a run that can be read. A bad sector here must
// not cost the volume.
func sight(dev disk.Device, run layout.Run) sighting {
	for addr := run.Start; addr < run.End(); addr++ {
		if sector, err := readSector(dev, addr); err == nil {
			return sighting{addr: addr, latest: sector}
		}
	}
	return sighting{addr: run.Start}
}

func readSector(dev disk.Device, addr layout.Addr) ([]byte, error) {
	sector := make([]byte, disk.SectorSize)
	_, err := dev.ReadAt(sector, addr.Offset())
	return sector, err
}

func (s sighting) allows(sector []byte) bool {
	return bytes.Equal(sector, s.latest) || bytes.Equal(sector, s.previous)
}

func (t *trace) get() sighting {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.now
}

func (t *trace) set(s sighting) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.now = s
}

// check returns errLost unless the sector holds what the holder left there.
func (t *trace) check(dev disk.Device) error {
	before := t.get()
	if before.latest == nil {
		return nil
	}
	sector, err := readSector(dev, before.addr)
	// The holder may have written or moved it during the read.
	if after := t.get(); err == nil && after.addr == before.addr && !before.allows(sector) && !after.allows(sector) {
		return errLost
	}
	return err
}

// expect notes a write, of whole sectors, that the holder is about to make.
func (t *trace) expect(p []byte, off int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if at := t.now.addr.Offset() - off; at >= 0 && at+disk.SectorSize <= int64(len(p)) {
		t.now.latest, t.now.previous = bytes.Clone(p[at:][:disk.SectorSize]), t.now.latest
	}
}

// traces are a volume's two. They are nil for one in memory, which nobody else can reach.
type traces struct{ superblock, head trace }

func heads(sb *layout.Superblock) layout.Run {
	return layout.Run{Start: sb.Journal.Start, Count: layout.JournalHeads}
}

// sightTraces returns the traces that the last writer left.
func (s site) sightTraces() *traces {
	t := new(traces)
	t.superblock.set(sight(s.dev, layout.Run{Count: 1}))
	sb, err := layout.ReadSuperblock(s.dev) // that writer may have moved the journal
	if err != nil {
		sb = s.sb // a repair can have one that the device no longer shows
	}
	t.head.set(sight(s.dev, heads(sb)))
	return t
}

// expect notes a write that the holder is about to make, and returns what to call
// once it is made. If it is a superblock that moves the journal, as that of a
// resize may, the trace moves with it.
func (t *traces) expect(dev disk.Device, p []byte, off int64) (written func()) {
	if t == nil {
		return func() {}
	}
	t.superblock.expect(p, off)
	t.head.expect(p, off)
	if off == 0 && len(p) >= layout.BlockSize {
		if sb, err := layout.DecodeSuperblock(p[:layout.BlockSize], 0); err == nil && !heads(sb).Contains(t.head.get().addr) {
			moved := sight(dev, heads(sb))
			return func() { t.head.set(moved) }
		}
	}
	return func() {}
}
