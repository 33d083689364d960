package relay

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync/atomic"

	"golang.org/x/crypto/ssh"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/shell"
)

var errInterrupted = errors.New("interrupted")

// A Server is the server's end. It is also the session's [shell.Host], whose
// files are the client's.
type Server struct {
	conn    ssh.Conn
	channel io.ReadWriter
	running atomic.Pointer[context.CancelCauseFunc]
}

// NewServer returns the server's end of a channel of conn.
func NewServer(conn ssh.Conn, channel io.ReadWriter) *Server {
	return &Server{conn: conn, channel: channel}
}

// Interrupt stops the command that is running, if there is one.
func (s *Server) Interrupt() {
	if stop := s.running.Load(); stop != nil {
		(*stop)(errInterrupted)
	}
}

// Serve answers the client until it has no more requests.
func (s *Server) Serve(ctx context.Context, in shell.Interpreter) error {
	for outcome := error(nil); ; {
		done := message{Kind: kindDone, Prompt: clip(in.Prompt())}
		if errors.Is(outcome, shell.ErrExit) {
			done.Flags = flagExit
		} else if outcome != nil {
			done.Flags, done.Text = flagFailed, clip(cli.Message(outcome))
		}
		if err := send(s.channel, done); err != nil {
			return err
		}
		switch request, err := receive(s.channel); {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case request.Kind == kindExec:
			outcome = s.exec(ctx, in, request)
		case request.Kind == kindComplete:
			outcome = s.complete(in, request.Text)
		default:
			return outOfTurn(request)
		}
	}
}

// clip lets a prompt and an error fit in one message.
func clip(text string) string { return text[:min(len(text), maxMessage/4)] }

func (s *Server) exec(ctx context.Context, in shell.Interpreter, request message) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	s.running.Store(&stop)
	console := shell.Console{Out: output{s.channel}, Escape: request.Flags&flagTerminal != 0}
	if request.Flags&flagCanAsk != 0 {
		console.Confirm = s.confirm
	}
	return in.Exec(ctx, request.Text, console)
}

func (s *Server) complete(in shell.Interpreter, line string) error {
	for _, word := range in.Complete(line) {
		if err := send(s.channel, message{Kind: kindWord, Text: word}); err != nil {
			return err
		}
	}
	return nil
}

func (s *Server) confirm(question string) bool {
	if send(s.channel, message{Kind: kindConfirm, Text: question}) != nil {
		return false
	}
	answer, err := receive(s.channel)
	return err == nil && answer.Kind == kindAnswer && answer.Flags&flagYes != 0
}

// An output turns what a command writes into messages.
type output struct{ channel io.Writer }

func (o output) Write(p []byte) (n int, err error) {
	for part := range slices.Chunk(p, maxOutput) {
		if err := send(o.channel, message{Kind: kindOutput, Text: string(part)}); err != nil {
			return n, err
		}
		n += len(part)
	}
	return n, nil
}

// Pack implements [shell.Host]. If the client fails, the stream is cut short.
func (s *Server) Pack(ctx context.Context, hostPath string, w io.Writer) error {
	return s.overChannel(ctx, transferRequest{HostPath: hostPath}, func(channel ssh.Channel) error {
		_, err := io.Copy(w, channel)
		return err
	})
}

// Unpack implements [shell.Host]. Only the client learns whether it succeeded.
func (s *Server) Unpack(ctx context.Context, hostPath, _ string, r io.Reader) error {
	return s.overChannel(ctx, transferRequest{Export: true, HostPath: hostPath}, func(channel ssh.Channel) error {
		_, err := io.Copy(channel, r)
		return err
	})
}

func (s *Server) overChannel(ctx context.Context, request transferRequest, move func(ssh.Channel) error) error {
	channel, requests, err := s.conn.OpenChannel(transferChannel, ssh.Marshal(request))
	if err != nil {
		return fmt.Errorf("the client would not transfer %s: %w", request.HostPath, err)
	}
	return useChannel(ctx, channel, requests, move)
}

// useChannel closes a transfer's channel once move returns or ctx ends, which
// stops the other end too.
func useChannel(ctx context.Context, channel ssh.Channel, requests <-chan *ssh.Request, move func(ssh.Channel) error) error {
	go ssh.DiscardRequests(requests)
	hangUp := func() { _ = channel.Close() } // the other end may have been first
	defer hangUp()
	defer context.AfterFunc(ctx, hangUp)()
	return move(channel)
}
