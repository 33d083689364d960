package disktest

import (
	"cmp"
	"fmt"
	"sync/atomic"
	"syscall"

	"github.com/inodefs/inodefs/disk"
)

// A Fault says which calls of a device fail.
type Fault struct {
	Ops     Op            // the kinds of call that count
	N       int           // the one of them that fails, from 1
	Lasting bool          // the later ones fail too
	Errno   syscall.Errno // the default is EIO
}

// A Failing device fails as its Fault says, in the manner of Intercept.
type Failing struct {
	disk.Resizer
	fault Fault
	calls atomic.Int64 // those that count
}

// Fail returns dev with a fault. A sweep raises N until Failed is false.
func Fail(dev disk.Device, fault Fault) *Failing {
	f := &Failing{fault: fault}
	f.Resizer = Intercept(dev, func(c Call) error {
		if c.Op&fault.Ops == 0 {
			return nil
		}
		if n := int(f.calls.Add(1)); n == fault.N || n > fault.N && fault.Lasting {
			return fmt.Errorf("%v: %w", c, cmp.Or(fault.Errno, syscall.EIO))
		}
		return nil
	})
	return f
}

// Failed reports whether the Nth call has been made.
func (f *Failing) Failed() bool { return int(f.calls.Load()) >= f.fault.N }
