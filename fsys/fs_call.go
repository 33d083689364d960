package fsys

import (
	"io/fs"
	"os"
	"sync"
	"sync/atomic"
)

// A pin is one of the volume's holds, shared among calls, files and views. The
// nil pin stands for the root, which needs no hold.
type pin struct {
	volume Volume
	ino    Ino
	shares atomic.Int64
}

func (p *pin) number() Ino {
	if p == nil {
		return RootIno
	}
	return p.ino
}

func (p *pin) share() *pin {
	if p != nil {
		p.shares.Add(1)
	}
	return p
}

func (p *pin) release() {
	if p != nil && p.shares.Add(-1) == 0 {
		p.volume.Forget(p.ino, 1)
	}
}

// A pinned is an inode that cannot be reused while the call that found it lasts.
type pinned struct {
	Attr
	pin *pin
}

// A viewCall is one step of a view, as a system call is of a process. Whatever
// it finds stays held until it ends and is then given back, on every path; what
// must outlive it takes a share of the pin.
type viewCall struct {
	viewSettings
	volume   Volume
	user     User
	pins     []*pin
	followed int // symbolic links so far
}

// inspect runs a step that changes no name, owner or permission.
func (f *FS) inspect(step func(*viewCall) error) error { return f.run(f.steps.RLocker(), step) }

// alter runs a step that may.
func (f *FS) alter(step func(*viewCall) error) error { return f.run(f.steps, step) }

func (f *FS) run(lock sync.Locker, step func(*viewCall) error) error {
	settings, err := f.borrowSettings()
	if err != nil {
		return err
	}
	c := &viewCall{viewSettings: settings, volume: f.volume, user: f.user, pins: []*pin{settings.cwd}}
	return c.run(lock, step)
}

func (c *viewCall) run(lock sync.Locker, step func(*viewCall) error) error {
	// The last hold on a large file is slow to give back, so the lock goes first.
	defer func() {
		for _, p := range c.pins {
			p.release()
		}
	}()
	lock.Lock()
	defer lock.Unlock()
	return step(c)
}

// adopt takes over the hold that comes with the result of a Volume's method.
func (c *viewCall) adopt(attr Attr, err error) (pinned, error) {
	if err != nil {
		return pinned{}, err
	}
	p := &pin{volume: c.volume, ino: attr.Ino}
	c.pins = append(c.pins, p.share())
	return pinned{attr, p}, nil
}

// refresh returns the present attributes of an inode that is already held.
func (c *viewCall) refresh(p *pin) (pinned, error) {
	attr, err := c.volume.GetAttr(p.number())
	return pinned{attr, p}, err
}

func pathError(op, name string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: name, Err: err}
}

func linkError(op, oldname, newname string, err error) error {
	if err == nil {
		return nil
	}
	return &os.LinkError{Op: op, Old: oldname, New: newname, Err: err}
}
