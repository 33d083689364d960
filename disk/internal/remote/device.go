package remote

import (
	"cmp"
	"errors"
	"io/fs"
	"syscall"

	"github.com/inodefs/inodefs/disk"
)

// device fits a caller's ranges to the server's limits.
type device struct {
	link   *link
	info   disk.Info
	limits Limits
	lane   disk.Lane

	patching *unitLocks
}

// InLane implements disk.Queue.
func (d *device) InLane(lane disk.Lane) disk.Device {
	view := *d
	view.lane = lane
	return &view
}

// Info implements disk.Device.
func (d *device) Info() disk.Info { return d.info }

// ReadAt implements disk.Device.
func (d *device) ReadAt(p []byte, off int64) (int, error) {
	if err := d.read(p, off); err != nil {
		return 0, d.fail(Read, err)
	}
	return len(p), nil
}

func (d *device) read(p []byte, off int64) error {
	if err := disk.CheckRange(off, int64(len(p)), d.info.Size); err != nil || len(p) == 0 {
		return err
	}
	start, length := d.widen(off, int64(len(p)))
	if length == int64(len(p)) {
		_, err := d.exchange(Read, off, length, p)
		return err
	}
	wide := make([]byte, length)
	_, err := d.exchange(Read, start, length, wide)
	copy(p, wide[off-start:])
	return err
}

// WriteAt implements disk.Device.
func (d *device) WriteAt(p []byte, off int64) (n int, err error) {
	err = d.checkChange(off, int64(len(p)))
	for n < len(p) && err == nil {
		var sent int64
		at, rest := off+int64(n), p[n:]
		if whole := d.roundDown(int64(len(rest))); whole > 0 && at == d.roundDown(at) {
			sent, err = d.exchange(Write, at, whole, rest)
		} else {
			sent, err = d.patch(rest, at)
		}
		n += int(sent)
	}
	return n, d.fail(Write, err)
}

// patch writes as much of p as lies in one aligned unit, by reading the unit and
// writing it back. It returns how much that is.
func (d *device) patch(p []byte, off int64) (int64, error) {
	start, unit := d.roundDown(off), make([]byte, d.limits.Align)
	defer d.patching.lock(start)()
	if err := d.read(unit, start); err != nil {
		return 0, err
	}
	n := copy(unit[off-start:], p)
	if _, err := d.exchange(Write, start, d.limits.Align, unit); err != nil {
		return 0, err
	}
	return int64(n), nil
}

// Flush implements disk.Device.
func (d *device) Flush() error {
	if d.info.ReadOnly {
		return nil
	}
	r := &Request{Op: Flush}
	if err := d.link.send(r, d.lane); err != nil {
		return d.fail(Flush, err)
	}
	return d.fail(Flush, r.wait())
}

// Discard implements disk.Device. It leaves out the unaligned ends.
func (d *device) Discard(off, length int64) error {
	if err := d.checkChange(off, length); err != nil {
		return d.fail(Discard, err)
	}
	if d.limits.MaxDiscard == 0 {
		return d.fail(Discard, errors.ErrUnsupported)
	}
	start, end := d.roundUp(off), d.roundDown(off+length)
	_, err := d.exchange(Discard, start, end-start, nil)
	return d.fail(Discard, err)
}

// Close implements disk.Device. It waits for the writes in flight, but only
// Flush says whether they succeeded.
func (d *device) Close() error {
	d.link.close()
	return nil
}

// exchange sends an aligned range in as many requests as it takes, and waits
// for the answers unless they are ordinary writes. It returns how much was sent.
func (d *device) exchange(op Op, off, length int64, data []byte) (sent int64, err error) {
	var awaited []*Request
	for sent < length {
		r := &Request{Op: op, Off: off + sent, Length: d.cut(op, length-sent)}
		if data != nil {
			r.Data = data[sent:][:r.Length]
		}
		if err = d.link.send(r, d.lane); err != nil {
			break
		}
		if sent += r.Length; op != Write || d.lane.Urgent {
			awaited = append(awaited, r)
		}
	}
	for _, r := range awaited {
		err = cmp.Or(err, r.wait())
	}
	return sent, err
}

// cut returns how much of an aligned length goes in the next request.
func (d *device) cut(op Op, length int64) int64 {
	if op == Discard {
		return min(length, d.limits.MaxDiscard)
	}
	// Less than a page would cost the server's host a read.
	grain := max(d.limits.Align, 4096)
	if length > grain {
		length = min(length, max(d.link.portion(op)/grain, 1)*grain)
	}
	return min(length, d.limits.MaxTransfer)
}

// widen returns the smallest aligned range that holds the given one.
func (d *device) widen(off, length int64) (start, wideLength int64) {
	start = d.roundDown(off)
	return start, d.roundUp(off+length) - start
}

func (d *device) roundDown(n int64) int64 { return n - n%d.limits.Align }
func (d *device) roundUp(n int64) int64   { return d.roundDown(n + d.limits.Align - 1) }

func (d *device) checkChange(off, length int64) error {
	if d.info.ReadOnly {
		return syscall.EROFS
	}
	return disk.CheckRange(off, length, d.info.Size)
}

func (d *device) fail(op Op, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op.String(), Path: d.info.Name, Err: err}
}
