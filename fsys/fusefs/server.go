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
	at     mountpoint // with no path if the server was given a descriptor
	tree   *tree
	loop   *loop
	beacon *beacon
	hangUp func() error // closes the connection, once

	stopping sync.Mutex     // held by Stop and Flush, which need the connection open
	idling   sync.WaitGroup // unmountWhenIdle, which does too
}

// Mount mounts vol on dir, and returns when the mount works. It first removes a
// mount there whose server has died. Nothing else may change vol until Wait has
// returned.
//
// dir may be /dev/fd/N, an open /dev/fuse that someone else has mounted, and whose
// flags they have chosen. The descriptor remains the caller's to close.
func Mount(vol fsys.Volume, dir string, opts Options) (*Server, error) {
	opts.ReadOnly = opts.ReadOnly || isReadOnly(vol)
	opts.Source = cmp.Or(opts.Source, subtype)

	if fd, ok := descriptorOf(dir); ok {
		s, err := adopt(vol, fd, &opts)
		if err != nil {
			return nil, fmt.Errorf("cannot serve %s: %w", dir, err)
		}
		return s, nil
	}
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
	if err := s.serveInPlace(dev, vol, &opts); err != nil {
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

// serveInPlace is serve for a mount that the server has just made.
func (s *Server) serveInPlace(dev int, vol fsys.Volume, opts *Options) error {
	at, err := lookUpMountpoint(s.at.path)
	if err != nil {
		return errors.Join(err, unix.Close(dev))
	}
	s.at = at
	s.beacon.tune(at)
	s.beacon.enter(serving)
	s.beacon.enter(running)
	if err := s.serve(dev, vol, opts); err != nil {
		return err
	}
	at.widenReadAhead()
	if opts.Idle > 0 {
		s.idling.Go(func() { s.unmountWhenIdle(opts.Idle) })
	}
	return nil
}

// serve starts to answer on dev, which it closes if it fails.
func (s *Server) serve(dev int, vol fsys.Volume, opts *Options) error {
	c, err := newConn(dev)
	if err != nil {
		return err
	}
	s.hangUp = sync.OnceValue(c.close)
	s.tree = newTree(vol, c, s.at, opts)
	s.loop = s.tree.loop
	if err := s.loop.start(); err != nil {
		return errors.Join(err, s.hangUp())
	}
	return nil
}

// inPlace reports whether the mount is what its path leads to. It may have been
// detached or covered, and the path be another's now.
func (s *Server) inPlace() (bool, error) {
	if s.at.path == "" {
		return false, nil
	}
	at, err := lookUpMountpoint(s.at.path)
	return err == nil && at.device == s.at.device, err
}

// Done is closed the moment that serving ends, which may be well before Wait
// returns if a request is slow.
func (s *Server) Done() <-chan struct{} { return s.loop.done }

// Wait returns when the filesystem has been unmounted, by anyone, and the server
// has made its last call to the volume.
func (s *Server) Wait() error {
	err := s.loop.wait()
	s.beacon.leave(serving)
	s.idling.Wait()
	s.stopping.Lock()
	defer s.stopping.Unlock()
	err = errors.Join(err, s.hangUp())
	s.tree.kernel.sentry.close()
	return err
}

// Stop unmounts the filesystem and makes Wait return, even if it is in use. What
// programs have written is kept, that in mappings and in the kernel's cache too, or
// else the error says what was lost. Their open files then fail with ENOTCONN, and
// touching a mapping raises SIGBUS.
func (s *Server) Stop() error {
	s.stopping.Lock()
	defer s.stopping.Unlock()
	if s.loop.stopped.Load() {
		return nil
	}
	defer s.loop.stop(nil)
	defer s.tree.kernel.retire()

	here, err := s.inPlace()
	if !here {
		return errors.Join(err, s.tree.flushAll(nil))
	}
	at := s.at
	var lost error
	flushed := false
	if err = detach(at.path, false); errors.Is(err, unix.EBUSY) {
		// The root must be opened while it has a path. Its mode may forbid that.
		_ = at.useRoot(func(fd int) error {
			err = detach(at.path, true)
			// A write that fails is the server's own to count.
			lost, flushed = s.tree.flushAll(func() { _ = unix.Syncfs(fd) }), true
			return nil
		})
		if !flushed {
			err = detach(at.path, true)
		}
	}
	if !flushed { // a bind mount or another namespace may still have it
		lost = s.tree.flushAll(nil)
	}
	if err != nil {
		err = fmt.Errorf("unmounting %s: %w", at.path, err)
	}
	return errors.Join(lost, err)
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
