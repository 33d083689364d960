//go:build linux

package fusefs

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/fsys"
)

// A mount is idle when it gets no requests, and nobody has it open. What the kernel
// serves from its caches causes no request, so the root's attributes are dropped at
// each look: the next path that leads through the root must ask for them.

// idleLooks is how many looks in a row must find a mount unused.
const idleLooks = 10

// unmountWhenIdle returns when it has unmounted, or something else has.
func (s *Server) unmountWhenIdle(idle time.Duration) {
	ticker := time.NewTicker(max(idle/idleLooks, time.Millisecond))
	defer ticker.Stop()
	for seen, since := s.loop.uses(), time.Now(); ; {
		s.tree.kernel.dropAttrs(fsys.RootIno)
		select {
		case <-s.loop.done:
			return
		case <-ticker.C:
		}
		if uses := s.loop.uses(); uses != seen {
			seen, since = uses, time.Now()
		}
		if time.Since(since) < idle {
			continue
		}
		err := s.detachUnlessBusy()
		if err == nil {
			return
		}
		if since = time.Now(); !errors.Is(err, unix.EBUSY) {
			s.tree.kernel.report(fmt.Errorf("unmounting when idle: %w", err))
		}
	}
}

// detachUnlessBusy counts a mount that is covered, or has moved, as busy.
func (s *Server) detachUnlessBusy() error {
	s.stopping.Lock()
	defer s.stopping.Unlock()
	if here, err := s.inPlace(); err != nil {
		return err
	} else if !here {
		return unix.EBUSY
	}
	return detach(s.at.path, false)
}

// uses counts the requests that a program may have caused. The kernel forgets
// inodes by itself.
func (l *loop) uses() (n uint64) {
	for op := range opcodes {
		if op != opForget && op != opBatchForget {
			n += l.kinds[op].count.Load()
		}
	}
	return n
}
