//go:build linux

package fusefs

import (
	"cmp"
	"errors"
	"fmt"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/fsys"
)

// A Server serves one mount. Its owner calls Wait, closes the volume and its
// device, and then calls Close.
type Server struct {
	at     mountpoint
	loop   *loop
	beacon *beacon
	hangUp func() error // closes the connection, once
}

// Mount mounts vol on dir, and returns when the mount works. It first removes a
// mount there whose server has died. Nothing else may change vol until Wait has
// returned.
func Mount(vol fsys.Volume, dir string, opts Options) (*Server, error) {
	// A volume too damaged to give its size may still give its files.
	if usage, err := vol.StatFS(); err != nil || usage.ReadOnly {
		opts.ReadOnly = true
	}
	opts.Source = cmp.Or(opts.Source, subtype)

	at, err := vacate(dir)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", dir, err)
	}
	s := &Server{at: at, beacon: openBeacon(at.path)}
	dev, err := attach(at.path, &opts)
	if err != nil {
		s.beacon.close()
		return nil, fmt.Errorf("cannot mount on %s: %w", dir, err)
	}
	if err := s.serve(dev, vol, &opts); err != nil {
		s.beacon.close()
		_ = detach(at.path, true) // at worst a dead mount, which the next replaces
		return nil, fmt.Errorf("cannot mount on %s: %w", dir, err)
	}
	return s, nil
}

// vacate finds dir, and clears it of our own dead mounts.
func vacate(dir string) (mountpoint, error) {
	for {
		at, err := findMountpoint(dir)
		switch {
		case errors.Is(err, unix.ENOENT):
			return at, fmt.Errorf("%w; make the mount point with mkdir", err)
		case errors.Is(err, unix.ENOTDIR):
			return at, fmt.Errorf("%w; the mount point must be one", err)
		case err != nil || !at.dead():
			return at, err
		case at.fsType != fsType:
			return at, fmt.Errorf("%w; unmount the dead filesystem there first", unix.ENOTCONN)
		}
		if err := detach(at.path, true); err != nil {
			return at, fmt.Errorf("removing a dead mount: %w", err)
		}
	}
}

// serve starts to answer on dev, which it closes if it fails.
func (s *Server) serve(dev int, vol fsys.Volume, opts *Options) error {
	c, err := newConn(dev)
	if err != nil {
		return err
	}
	s.hangUp = sync.OnceValue(c.close)
	if s.at, err = lookUpMountpoint(s.at.path); err != nil {
		return errors.Join(err, s.hangUp())
	}
	s.beacon.tune(s.at)
	s.beacon.enter(serving)
	s.beacon.enter(running)

	t := &tree{vol: vol, writeback: opts.Writeback, dropCache: func(ino fsys.Ino) {
		if err := c.invalidate(ino); err != nil {
			opts.report(fmt.Errorf("dropping the kernel's copy of inode %d: %w", ino, err))
		}
	}}
	s.loop = newLoop(c, newProtocol(t, opts), opts.report)
	if err := s.loop.start(); err != nil {
		return errors.Join(err, s.hangUp())
	}
	s.at.widenReadAhead()
	return nil
}

// Done is closed the moment that serving ends, which may be well before Wait
// returns if a request is slow.
func (s *Server) Done() <-chan struct{} { return s.loop.done }

// Wait returns when the filesystem has been unmounted, by anyone, and the server
// has made its last call to the volume.
func (s *Server) Wait() error {
	err := s.loop.wait()
	s.beacon.leave(serving)
	return errors.Join(err, s.hangUp())
}

// Stop unmounts the filesystem and makes Wait return, even if it is in use. What
// programs have written is kept, and their open files then fail with ENOTCONN.
func (s *Server) Stop() error {
	defer s.loop.stop(nil)
	if s.loop.stopped.Load() {
		return nil
	}
	// The mount may have been detached or covered, and the path be another's now.
	if at, err := lookUpMountpoint(s.at.path); err != nil || at != s.at {
		return err
	}
	err := detach(s.at.path, false)
	if errors.Is(err, unix.EBUSY) {
		if err = s.at.flush(unix.Syncfs); errors.Is(err, unix.EACCES) {
			err = nil
		}
		err = errors.Join(err, detach(s.at.path, true))
	}
	if err != nil {
		return fmt.Errorf("unmounting %s: %w", s.at.path, err)
	}
	return nil
}

// Close lets [Unmount] return, in whatever process it waits. It follows Wait.
func (s *Server) Close() { s.beacon.close() }

// Requests returns how many requests of each kind the kernel has sent, by their
// names in the FUSE protocol.
func (s *Server) Requests() map[string]uint64 {
	counts := map[string]uint64{}
	for op := range opcodes {
		if n := s.loop.kinds[op].count.Load(); n > 0 {
			counts[op.String()] = n
		}
	}
	return counts
}
