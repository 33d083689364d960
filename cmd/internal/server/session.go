package server

import (
	"context"
	"errors"
	"fmt"
	"path"
	"strings"
	"sync"

	"golang.org/x/crypto/ssh"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/relay"
	"github.com/inodefs/inodefs/cmd/internal/server/internal/sftp"
	"github.com/inodefs/inodefs/cmd/internal/shell"
	"github.com/inodefs/inodefs/fsys"
)

// A session is a channel, on which the client starts one service.
type session struct {
	*connection
	channel  ssh.Channel
	terminal *shell.Terminal // nil unless the client asked for one
	sizes    chan windowSize // the terminal's newest size, until it has taken it
	relay    *relay.Server   // nil unless that is the service
	started  bool
}

// A service is what a session is for. Its error is the client's exit status.
type service func(context.Context, *fsys.FS) error

// serveSession answers a channel's requests until it closes. It calls vacate
// once the session holds nothing, and before the client can know that it ended.
func (c *connection) serveSession(ctx context.Context, request ssh.NewChannel, vacate func()) {
	vacate = sync.OnceFunc(vacate)
	defer vacate()
	channel, requests, err := request.Accept()
	if err != nil {
		return
	}
	var running sync.WaitGroup
	defer running.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()

	s := &session{connection: c, channel: channel, sizes: make(chan windowSize, 1)}
	defer close(s.sizes)
	for request := range requests {
		serve, ok := s.consider(request, stop)
		_ = request.Reply(ok, nil) // if the client has gone, the requests end
		if serve == nil {
			continue
		}
		s.started = true
		running.Go(func() {
			view := c.volume.enter(c.user)
			err := serve(ctx, view)
			c.volume.leave(view)
			s.report(err)
			vacate()
			_ = channel.Close() // the client may have closed it first
		})
	}
}

// consider decides on a request, and returns the service that it starts, if any.
func (s *session) consider(request *ssh.Request, stop func()) (_ service, ok bool) {
	switch request.Type {
	case "signal":
		if s.relay != nil {
			s.relay.Interrupt()
		} else {
			stop()
		}
		return nil, true
	case "window-change":
		return nil, s.resize(request.Payload)
	}
	var first struct {
		Text string
		Rest []byte `ssh:"rest"`
	}
	if s.started || request.Type != "shell" && ssh.Unmarshal(request.Payload, &first) != nil {
		return nil, false
	}
	switch {
	case request.Type == "pty-req" && s.terminal == nil:
		s.terminal = shell.NewTerminal(s.channel)
		go func() {
			for size := range s.sizes {
				s.terminal.SetSize(int(size.Columns), int(size.Rows))
			}
		}()
		return nil, s.resize(first.Rest)
	case request.Type == "shell":
		return s.withShell(nil, s.converse), true
	case request.Type == "exec":
		return s.withShell(nil, func(ctx context.Context, in shell.Interpreter) error { return s.execute(ctx, in, first.Text) }), true
	case request.Type == "subsystem" && first.Text == "sftp":
		return s.serveSFTP, true
	case request.Type == "subsystem" && first.Text == relay.Subsystem:
		s.relay = relay.NewServer(s.conn, s.channel)
		return s.withShell(s.relay, s.relay.Serve), true
	}
	return nil, false
}

type windowSize struct {
	Columns, Rows uint32
	Rest          []byte `ssh:"rest"`
}

// resize does not wait for the terminal, which may be waiting for a client that
// has stopped reading: requests left unanswered would stall the connection so
// that not even its end was noticed.
func (s *session) resize(payload []byte) bool {
	var size windowSize
	if s.terminal == nil || ssh.Unmarshal(payload, &size) != nil {
		return false
	}
	select {
	case <-s.sizes:
	default:
	}
	s.sizes <- size
	return true
}

// withShell makes a service of a front end. Only through host can the shell
// import and export, so with none it does neither.
func (s *session) withShell(host shell.Host, drive func(context.Context, shell.Interpreter) error) service {
	return func(ctx context.Context, view *fsys.FS) (err error) {
		config := shell.Config{FS: view, Host: host, Layout: s.Layout, MaxFiles: s.Limits.Files}
		if s.Format != nil {
			config.Format = func() (*fsys.FS, error) { return s.volume.format(s.user) }
		}
		in := shell.New(config)
		defer cli.Close(in, &err)
		return drive(ctx, in)
	}
}

// console serves a client that asked for no terminal. Its output may reach one all
// the same, as with "ssh HOST ls", and the names in it are other users'.
func (s *session) console() shell.Console {
	return shell.Console{Out: s.channel, Escape: true, Warn: func(err error) {
		fmt.Fprintln(s.channel.Stderr(), "inodefs:", cli.Message(err))
	}}
}

func (s *session) converse(ctx context.Context, in shell.Interpreter) error {
	if s.terminal != nil {
		return s.terminal.Run(ctx, in)
	}
	return shell.RunScript(ctx, in, s.channel, s.console())
}

func (s *session) execute(ctx context.Context, in shell.Interpreter, command string) error {
	switch program, args, _ := strings.Cut(strings.TrimPrefix(command, "sudo "), " "); {
	case path.Base(program) == "scp" && strings.HasPrefix(args, "-"):
		return errors.New("scp's old protocol is not spoken here; use scp without -O (before OpenSSH 9, scp -s), or sftp")
	case path.Base(program) == "rsync":
		return errors.New("rsync needs its own program on the server, and this server runs none; use sftp or scp, or mount with sshfs and run rsync on the mount")
	}
	if s.terminal != nil {
		return s.terminal.RunScript(ctx, in, strings.NewReader(command))
	}
	return shell.RunScript(ctx, in, strings.NewReader(command), s.console())
}

func (s *session) serveSFTP(_ context.Context, view *fsys.FS) error {
	return sftp.Serve(s.channel, view, sftp.Options{MaxFiles: s.Limits.Files, Notices: s.channel.Stderr()})
}

// report gives the client the service's outcome, if it is still there to take it.
func (s *session) report(err error) {
	var exit struct{ Status uint32 }
	if err != nil {
		exit.Status = 1
		newline := "\n"
		if s.terminal != nil {
			newline = "\r\n"
		}
		s.log.Debugf("session failed: %s", cli.Message(err))
		fmt.Fprint(s.channel.Stderr(), "inodefs: ", cli.Message(err), newline)
	}
	_, _ = s.channel.SendRequest("exit-status", false, ssh.Marshal(exit))
	_ = s.channel.CloseWrite()
}
