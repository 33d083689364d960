// Package disktest provides devices that misbehave in every way that package
// disk allows, for testing what is built on them.
//
// A [Device] lies in memory, is cloned in constant time, and can keep a
// [Recording] of its calls, from which come the states that a power cut or a
// kill could leave. [Intercept] stalls or refuses the calls to any device, and
// [Fail] fails the Nth.
package disktest

import (
	"fmt"
	"slices"
	"sync"
	"syscall"

	"github.com/inodefs/inodefs/disk"
)

// Marker is the byte that a Device holds where its contents are undefined. It
// is not zero, so that code which counts on zeros, or shows bytes that it never
// wrote, is caught.
const Marker = 0xA5

// A Device is a sparse disk.Resizer in memory, of up to 4 PiB. What was never
// written, or has been discarded, reads as Marker.
type Device struct {
	mu        sync.RWMutex // guards medium and recording
	medium    medium
	recording *Recording // nil unless Record was called
}

var _ disk.Resizer = (*Device)(nil)

// New returns a device of size bytes, each of them Marker.
func New(size int64) *Device {
	return &Device{medium: newMedium(size)}
}

// Clone returns a device that holds what d does now, flushed or not, and shares
// nothing that either can change. The clone is not recorded.
func (d *Device) Clone() *Device {
	d.mu.Lock()
	defer d.mu.Unlock()
	return &Device{medium: d.medium.clone()}
}

// Written returns the offset of each aligned 4 KiB that was written to and has
// not been discarded, in order.
func (d *Device) Written() []int64 {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.medium.written()
}

// Info implements disk.Device. Nothing outside the process can reach the
// device, so it counts as locked.
func (d *Device) Info() disk.Info {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return disk.Info{Name: "memory", Size: d.medium.size, Lock: "memory"}
}

// ReadAt implements disk.Device.
func (d *Device) ReadAt(p []byte, off int64) (int, error) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	if err := disk.CheckRange(off, int64(len(p)), d.medium.size); err != nil {
		return 0, err
	}
	d.medium.read(p, off)
	return len(p), nil
}

// WriteAt implements disk.Device.
func (d *Device) WriteAt(p []byte, off int64) (int, error) {
	if err := d.do(event{Call{Write, off, int64(len(p))}, p}); err != nil {
		return 0, err
	}
	return len(p), nil
}

// Discard implements disk.Device.
func (d *Device) Discard(off, length int64) error {
	return d.do(event{Call: Call{Discard, off, length}})
}

// Reserve implements disk.Reserver. The device never lacks space.
func (d *Device) Reserve(off, length int64) error { return disk.CheckRange(off, length, d.Info().Size) }

// Flush implements disk.Device.
func (d *Device) Flush() error { return d.do(event{Call: Call{Op: Flush}}) }

// Resize implements disk.Resizer.
func (d *Device) Resize(size int64) error {
	if size < 0 || size > maxSize {
		return fmt.Errorf("size %d: %w", size, syscall.EINVAL)
	}
	return d.do(event{Call: Call{Op: Resize, Length: size}})
}

// Close implements disk.Device. The contents stay, and the device may be used
// again.
func (*Device) Close() error { return nil }

func (d *Device) do(e event) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if e.Op != Resize {
		if err := disk.CheckRange(e.Off, e.Length, d.medium.size); err != nil {
			return err
		}
	}
	e.apply(&d.medium)
	if d.recording != nil {
		e.data = slices.Clone(e.data)
		d.recording.add(e)
	}
	return nil
}
