package holder

import (
	"cmp"
	"fmt"
	"net"
	"syscall"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/resize"
)

// A session is the holder's side of one call, from a caller who has proved some access.
type session struct {
	*Server
	conn    *net.UnixConn
	access  access
	entered bool

	views    map[int]*view
	lastView int
}

// run answers requests in order until the caller leaves or dies.
func (s *session) run() {
	defer func() {
		for _, v := range s.views {
			v.close()
		}
	}()
	for s.ctx.Err() == nil {
		req, unwanted, err := receive[request](s.conn)
		if closeAll(unwanted); err != nil {
			return
		}
		answer, fds, err := s.handle(req)
		if err != nil {
			answer = reply{Failure: failureOf(err)}
		}
		err = send(s.conn, answer, fds...)
		if closeAll(fds); err != nil {
			return
		}
	}
}

// permit is where the caller's rights are decided.
func (s *session) permit(req request) error {
	switch req.Op {
	case opYield:
		return s.Ticket.admit(req.Ticket)
	case opEnter:
		return cmp.Or(s.Ticket.admit(req.Ticket), s.Ticket.verify(req.Proof, callerSide, s.call()))
	case opUsage, opList, opSize, opSnapshot, opInstant, opClose:
		if s.entered {
			return nil
		}
	default:
		if s.entered && s.access == fullAccess {
			return nil
		}
	}
	return errDenied
}

func (s *session) handle(req request) (answer reply, fds []int, err error) {
	if err := s.permit(req); err != nil {
		return answer, nil, err
	}
	switch name := string(req.Name); req.Op {
	case opYield:
		if s.Yield != nil && s.image.Summoned() {
			s.Yield()
		}
	case opEnter:
		answer.Proof, err = s.Ticket.prove(holderSide, s.call()), s.enter()
	case opUsage:
		answer.Usage, err = s.Engine.StatFS()
	case opList:
		err = s.list()
	case opSize:
		answer.Bytes, err = s.Engine.SnapshotSize(name)
	case opSnapshot:
		return s.show(s.Engine.OpenSnapshot(name))
	case opInstant:
		return s.show(s.Engine.OpenInstant())
	case opClose:
		if v := s.views[req.View]; v != nil {
			delete(s.views, req.View)
			v.close()
		}
	case opCreate:
		made, err := s.Engine.CreateSnapshot(name)
		return reply{Snapshot: packSnapshot(made)}, nil, err
	case opDelete:
		err = s.Engine.DeleteSnapshot(name)
	case opGrow:
		answer.Resized, err = s.grow(req.Size)
	default:
		err = fmt.Errorf("its holder is too old for that; mount it again: %w", syscall.ENOTSUP)
	}
	return answer, nil, err
}

func (s *session) enter() error {
	if s.Engine == nil {
		return errDenied
	}
	if s.Settle != nil && s.Settle() != nil {
		return ErrGone
	}
	s.entered = true
	return nil
}

func (s *session) list() error {
	list, err := s.Engine.Snapshots()
	for i := 0; i < len(list) && err == nil; i++ {
		err = send(s.conn, reply{Snapshot: packSnapshot(list[i])})
	}
	return err
}

// show starts to serve a device that has just been opened.
func (s *session) show(dev disk.Device, err error) (reply, []int, error) {
	if err != nil {
		return reply{}, nil, err
	}
	v, fds, err := newView(dev)
	if err != nil {
		return reply{}, nil, err
	}
	s.lastView++
	s.views[s.lastView] = v
	return reply{View: s.lastView, Name: []byte(dev.Info().Name), Bytes: dev.Info().Size}, fds, nil
}

func (s *session) grow(size Size) (resize.Result, error) {
	s.growing.Lock()
	defer s.growing.Unlock()
	opts, err := size.Options(func() (*layout.Superblock, error) { return s.Engine.Superblock(), nil })
	if err != nil {
		return resize.Result{}, err
	}
	return resize.Grow(s.ctx, s.Engine, opts)
}
