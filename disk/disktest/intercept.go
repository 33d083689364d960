package disktest

import (
	"errors"

	"github.com/inodefs/inodefs/disk"
)

// Intercept returns dev with before run ahead of each call, in the caller's
// goroutine and under no lock, so that it may count the call or stall it.
//
// If before returns an error the call fails with it, as untidily as a real one
// may: a read fills its buffer with Marker, and a write lands its first half.
func Intercept(dev disk.Device, before func(Call) error) disk.Resizer {
	return &intercepted{dev, before}
}

type intercepted struct {
	disk.Device
	before func(Call) error
}

func (d *intercepted) ReadAt(p []byte, off int64) (int, error) {
	if err := d.before(Call{Read, off, int64(len(p))}); err != nil {
		for i := range p {
			p[i] = Marker
		}
		return 0, err
	}
	return d.Device.ReadAt(p, off)
}

func (d *intercepted) WriteAt(p []byte, off int64) (int, error) {
	if err := d.before(Call{Write, off, int64(len(p))}); err != nil {
		n, werr := d.Device.WriteAt(p[:len(p)/2&^(disk.SectorSize-1)], off)
		return n, errors.Join(err, werr)
	}
	return d.Device.WriteAt(p, off)
}

func (d *intercepted) Flush() error {
	if err := d.before(Call{Op: Flush}); err != nil {
		return err
	}
	return d.Device.Flush()
}

func (d *intercepted) Discard(off, length int64) error {
	if err := d.before(Call{Discard, off, length}); err != nil {
		return err
	}
	return d.Device.Discard(off, length)
}

func (d *intercepted) Resize(size int64) error {
	resizer, ok := d.Device.(disk.Resizer)
	if !ok {
		return errors.ErrUnsupported
	}
	if err := d.before(Call{Op: Resize, Length: size}); err != nil {
		return err
	}
	return resizer.Resize(size)
}
