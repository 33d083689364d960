// Package server offers one volume to many users over SSH: the shell, with or
// without a terminal, SFTP, and the subsystem of package relay.
//
// A public key is the only credential, and decides the user. Each session works
// through its own view of the volume as that user, and is given nothing else:
// no request reaches the server's files, starts a program or opens a port.
// However a session ends, what it held is released.
package server

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/sirupsen/logrus"
	"golang.org/x/crypto/ssh"

	"github.com/inodefs/inodefs/cmd/internal/relay"
	"github.com/inodefs/inodefs/cmd/internal/shell"
	"github.com/inodefs/inodefs/fsys"
)

// Config says what is served, and to whom.
type Config struct {
	Volume  fsys.Volume
	Users   Users
	HostKey ssh.Signer
	Umask   fs.FileMode
	Limits  Limits

	// Format, if set, replaces the volume with an empty one, which it returns.
	// Its failure ends the server, which may have no volume left.
	Format func() (fsys.Volume, error)

	// Layout, if set, describes the volume for the shell's df.
	Layout func(io.Writer) error
}

// Limits bound what clients can take. Zero stands for the default.
type Limits struct {
	Connections int           // that have logged in
	Handshakes  int           // connections that have not
	Sessions    int           // on one connection
	Files       int           // open in one session
	Handshake   time.Duration // to log in
	Silence     time.Duration // before a client that answers nothing counts as gone
}

func (l Limits) withDefaults() Limits {
	return Limits{
		Connections: cmp.Or(l.Connections, 256),
		Handshakes:  cmp.Or(l.Handshakes, 256),
		Sessions:    cmp.Or(l.Sessions, 10),
		Files:       cmp.Or(l.Files, shell.DefaultMaxFiles),
		Handshake:   cmp.Or(l.Handshake, 30*time.Second),
		Silence:     cmp.Or(l.Silence, relay.DefaultSilence),
	}
}

type server struct {
	Config
	volume *sharedVolume

	mu       sync.Mutex // guards what follows
	waiting  []net.Conn // not logged in, oldest first
	admitted int
}

// Serve serves until ctx ends, and then closes the listener and ends the
// sessions. The caller closes the volume.
func Serve(ctx context.Context, listener net.Listener, config Config) error {
	config.Limits = config.Limits.withDefaults()
	serving, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	s := &server{Config: config, volume: newSharedVolume(config, stop)}
	context.AfterFunc(serving, func() { _ = listener.Close() }) // Accept tells of it

	var connections sync.WaitGroup
	for serving.Err() == nil {
		conn, err := listener.Accept()
		switch {
		case err == nil:
			s.enqueue(conn)
			connections.Go(func() { s.serveConn(serving, conn) })
		case errors.Is(err, net.ErrClosed):
			stop(err)
		default: // such as a lack of descriptors, which passes
			logrus.Warn(err)
			time.Sleep(time.Second / 4)
		}
	}
	awaitSessions(&connections)
	s.volume.retire()
	if ctx.Err() != nil {
		return nil
	}
	return context.Cause(serving)
}

// awaitSessions does not let a slow command keep the volume from being closed.
// The command's next operation then fails, and leaves a valid state.
func awaitSessions(connections *sync.WaitGroup) {
	const grace = 5 * time.Second
	ended := make(chan struct{})
	go func() {
		connections.Wait()
		close(ended)
	}()
	select {
	case <-ended:
	case <-time.After(grace):
		logrus.Warnf("a command is still running after %v, and is cut short", grace)
	}
}

// enqueue makes room for a new connection at the cost of the oldest that has not
// logged in, so that idle strangers cannot keep users out.
func (s *server) enqueue(conn net.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.waiting) >= s.Limits.Handshakes {
		logrus.WithField("client", s.waiting[0].RemoteAddr()).Warnf("dropped: the oldest of %d that have not logged in", len(s.waiting))
		_ = s.waiting[0].Close() // its handshake fails
		s.waiting = s.waiting[1:]
	}
	s.waiting = append(s.waiting, conn)
}

func (s *server) dequeue(conn net.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.waiting = slices.DeleteFunc(s.waiting, func(c net.Conn) bool { return c == conn })
}

// admit takes one of the places for connections, if one is free.
func (s *server) admit() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.admitted >= s.Limits.Connections {
		return false
	}
	s.admitted++
	return true
}

func (s *server) dismiss() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.admitted--
}
