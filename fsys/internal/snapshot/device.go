package snapshot

import (
	"syscall"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

// A Device is a Past as a volume of its own: closed, unclaimed and with no snapshots.
type Device struct {
	past *Past
	sb   layout.Superblock
	name string
}

var _ disk.Device = (*Device)(nil)

// Device returns the Past as a read-only device, which has that name in messages.
func (p *Past) Device(name string) *Device {
	d := &Device{past: p, sb: p.sb, name: name}
	d.sb.SetSnapshots(0, false)
	return d
}

// ReadAt implements disk.Device.
func (d *Device) ReadAt(buf []byte, off int64) (int, error) {
	if err := disk.CheckRange(off, int64(len(buf)), d.Info().Size); err != nil {
		return 0, err
	}
	for rest := buf; len(rest) > 0; {
		addr := layout.Addr(off / blockSize)
		n := min(int64(len(rest)), d.nextOwn(addr).Offset()-off)
		if n <= 0 {
			n = int64(copy(rest, d.own(addr)[off%blockSize:]))
		} else if _, err := d.past.ReadAt(rest[:n], off); err != nil {
			return 0, err
		}
		rest, off = rest[n:], off+n
	}
	return len(buf), nil
}

// nextOwn returns the first block from a on that is not the Past's: a superblock, the
// claim or the journal.
func (d *Device) nextOwn(a layout.Addr) layout.Addr {
	next := d.sb.Last()
	for _, run := range [...]layout.Run{{Count: 1}, d.sb.Claim, d.sb.Journal} {
		if a < run.End() {
			next = min(next, max(a, run.Start))
		}
	}
	return next
}

func (d *Device) own(a layout.Addr) []byte {
	switch sb := &d.sb; {
	case a == 0 || a == sb.Last():
		return sb.Encode(a)
	case sb.Claim.Contains(a):
		return layout.FreeClaim(sb, a)
	case !sb.Log().Contains(a):
		return sb.EncodeJournalHeads(layout.JournalHead{Commit: d.past.commit})[(a - sb.Journal.Start).Offset():][:blockSize]
	}
	return make([]byte, blockSize)
}

// Info implements disk.Device.
func (d *Device) Info() disk.Info {
	return disk.Info{Name: d.name, Size: layout.Addr(d.sb.Blocks).Offset(), ReadOnly: true, Lock: "memory"}
}

// WriteAt implements disk.Device, as do Discard, Flush and Close.
func (*Device) WriteAt([]byte, int64) (int, error) { return 0, syscall.EROFS }
func (*Device) Discard(int64, int64) error         { return syscall.EROFS }
func (*Device) Flush() error                       { return nil }
func (*Device) Close() error                       { return nil }

// Over returns dev as a rollback to the Past will leave it. It is for reading only.
func (p *Past) Over(dev disk.Device) disk.Device { return rolledBack{dev, p} }

type rolledBack struct {
	disk.Device
	past *Past
}

func (r rolledBack) ReadAt(buf []byte, off int64) (int, error) { return r.past.ReadAt(buf, off) }
