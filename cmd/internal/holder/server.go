package holder

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"time"

	"github.com/inodefs/inodefs/fsys"
)

// A Config says what a holder offers.
type Config struct {
	Name   string // as in fsys.Options.Holder
	Ticket Ticket

	// Engine is the volume, if the holder is its writer. A reader only gives its name.
	Engine *fsys.Engine

	// Settle, if set, gives the Engine every write that has returned to a program. It
	// is called as each caller enters, and fails if the holder is about to end.
	Settle func() error

	// Yield, if set, makes a reader let go of the image's lock: see [Summon].
	Yield func()
}

// maxUnproven is how many connections of one user may be waiting to prove their access.
const maxUnproven = 128

// A Server answers the calls to a holder.
type Server struct {
	Config
	image    *Image
	address  int64
	listener *net.UnixListener
	ctx      context.Context // ends with Close
	cancel   context.CancelFunc

	growing sync.Mutex // so that a size which is relative stays so

	mu       sync.Mutex     // guards unproven, and orders the start of a session with Close
	unproven map[uint32]int // by user
	sessions sync.WaitGroup
}

// Listen starts to take calls. The image must be writable if there is an Engine, and
// must stay open until the Server is closed.
func Listen(image *Image, config Config) (*Server, error) {
	s := &Server{Config: config, image: image, address: addresses.random(), unproven: map[uint32]int{}}
	var err error
	if s.listener, err = listen(socketName(s.address)); err != nil {
		return nil, err
	}
	if err := setMark(image.file, mark{s.address, image.writable}); err != nil {
		return nil, errors.Join(err, s.listener.Close())
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	go s.accept()
	return s, nil
}

// Close lets each request that is under way finish, and ends every call.
func (s *Server) Close() error {
	err := errors.Join(unlock(s.image.file, s.address, 1), s.listener.Close())
	s.mu.Lock()
	s.cancel()
	s.mu.Unlock()
	s.sessions.Wait()
	return err
}

func (s *Server) accept() {
	for {
		switch conn, err := s.listener.AcceptUnix(); {
		case err == nil:
			go s.answer(conn)
		case errors.Is(err, net.ErrClosed):
			return
		default: // out of descriptors, for now
			time.Sleep(100 * time.Millisecond)
		}
	}
}

func (s *Server) answer(conn *net.UnixConn) {
	defer func() { _ = conn.Close() }() // every reply has been sent
	granted, err := s.greet(conn)
	if err != nil {
		_ = send(conn, reply{Failure: errDenied}) // the caller may have gone
		return
	}
	if !s.beginSession() {
		return
	}
	defer s.sessions.Done()
	defer context.AfterFunc(s.ctx, func() { _ = conn.SetReadDeadline(time.Now()) })()
	if send(conn, reply{Name: fmt.Appendf(nil, "process %d (%s)", os.Getpid(), s.Name)}) == nil {
		(&session{Server: s, conn: conn, access: granted, views: map[int]*view{}}).run()
	}
}

func (s *Server) beginSession() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() == nil {
		s.sessions.Add(1)
	}
	return s.ctx.Err() == nil
}

// An access is what a descriptor allows.
type access int

const (
	noAccess access = iota
	readAccess
	fullAccess
)

// greet proves the holder to a caller, and returns what the caller proves in turn.
func (s *Server) greet(conn *net.UnixConn) (access, error) {
	uid, err := peerUser(conn)
	if err != nil {
		return noAccess, err
	}
	defer s.countUnproven(uid, -1)
	caller, err := peerName(conn)
	if s.countUnproven(uid, +1) > maxUnproven || err != nil {
		return noAccess, errDenied
	}
	proof, err := proofFor(caller)
	if err == nil {
		err = setMark(s.image.file, mark{proof, s.image.writable})
	}
	if err != nil {
		return noAccess, err
	}
	defer func() { _ = unlock(s.image.file, proof, 1) }() // it goes with the Image at the latest

	if err := errors.Join(conn.SetReadDeadline(time.Now().Add(patience)), send(conn, reply{Version: version})); err != nil {
		return noAccess, err
	}
	hello, fds, err := receive[request](conn)
	defer closeAll(fds)
	if err != nil || hello.Op != opHello || len(fds) != 1 {
		return noAccess, errDenied
	}
	granted := accessOf(fds[0], s.image.file)
	if granted == noAccess {
		return noAccess, errDenied
	}
	return granted, conn.SetReadDeadline(time.Time{})
}

func (s *Server) countUnproven(uid uint32, change int) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	count := s.unproven[uid] + change
	if s.unproven[uid] = count; count == 0 {
		delete(s.unproven, uid)
	}
	return count
}
