package remote

import (
	"cmp"
	"errors"
	"io/fs"
	"sync"
	"syscall"

	"github.com/inodefs/inodefs/disk"
)

// device fits a caller's ranges to the server's limits.
type device struct {
	link   *link
	info   disk.Info
	limits Limits

	// patching is held while part of an aligned unit is read, changed and
	// written back, so that two writes to one unit do not undo each other.
	patching sync.Mutex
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
		return d.exchange(Read, off, length, p)
	}
	wide := make([]byte, length)
	err := d.exchange(Read, start, length, wide)
	copy(p, wide[off-start:])
	return err
}

// WriteAt implements disk.Device.
func (d *device) WriteAt(p []byte, off int64) (int, error) {
	if err := d.write(p, off); err != nil {
		return 0, d.fail(Write, err)
	}
	return len(p), nil
}

func (d *device) write(p []byte, off int64) error {
	if err := d.checkChange(off, int64(len(p))); err != nil || len(p) == 0 {
		return err
	}
	start, length := d.widen(off, int64(len(p)))
	if length == int64(len(p)) {
		return d.exchange(Write, off, length, p)
	}
	d.patching.Lock()
	defer d.patching.Unlock()
	wide, unit := make([]byte, length), d.limits.Align
	if err := d.read(wide[:unit], start); err != nil {
		return err
	}
	if last := length - unit; last > 0 {
		if err := d.read(wide[last:], start+last); err != nil {
			return err
		}
	}
	copy(wide[off-start:], p)
	return d.exchange(Write, start, length, wide)
}

// Flush implements disk.Device.
func (d *device) Flush() error {
	if d.info.ReadOnly {
		return nil
	}
	r := &Request{Op: Flush}
	if err := d.link.send(r); err != nil {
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
	return d.fail(Discard, d.exchange(Discard, start, end-start, nil))
}

// Close implements disk.Device. It waits for the writes in flight, but only
// Flush says whether they succeeded.
func (d *device) Close() error {
	d.link.close()
	return nil
}

// exchange sends an aligned range in as many requests as it takes, and waits
// for the answers unless they are writes.
func (d *device) exchange(op Op, off, length int64, data []byte) (err error) {
	limit := d.limits.MaxTransfer
	if op == Discard {
		limit = d.limits.MaxDiscard
	}
	var awaited []*Request
	for at := int64(0); at < length && err == nil; at += limit {
		r := &Request{Op: op, Off: off + at, Length: min(limit, length-at)}
		if data != nil {
			r.Data = data[at:][:r.Length]
		}
		if err = d.link.send(r); err == nil && op != Write {
			awaited = append(awaited, r)
		}
	}
	for _, r := range awaited {
		err = cmp.Or(err, r.wait())
	}
	return err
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
