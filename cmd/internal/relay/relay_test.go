package relay

import (
	"context"
	"crypto/ed25519"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/inodefs/inodefs/cmd/internal/shell"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// A standIn is a session that does whatever a test says, for any command.
type standIn struct {
	host *Server
	exec func(context.Context, *Server, shell.Console) error
}

func (s standIn) Exec(ctx context.Context, _ string, c shell.Console) error {
	return s.exec(ctx, s.host, c)
}
func (standIn) Complete(line string) []string { return []string{line + "\xff", line + "2"} }
func (standIn) Prompt() string                { return "> " }

func connect(t *testing.T, exec func(context.Context, *Server, shell.Console) error) *Client {
	key, keyErr := ssh.NewSignerFromKey(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)))
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, keyErr, err)
	go func() {
		config := &ssh.ServerConfig{NoClientAuth: true}
		config.AddHostKey(key)
		// Any failure here is the client's too, which the test sees.
		socket, _ := listener.Accept()
		conn, channels, _, _ := ssh.NewServerConn(socket, config)
		channel, requests, _ := (<-channels).Accept()
		server := NewServer(conn, channel)
		go func() {
			_ = server.Serve(context.Background(), standIn{server, exec})
			_ = conn.Close()
		}()
		for request := range requests {
			server.Interrupt()
			_ = request.Reply(true, nil)
		}
	}()
	conn, err := ssh.Dial("tcp", listener.Addr().String(), &ssh.ClientConfig{HostKeyCallback: ssh.FixedHostKey(key.PublicKey())})
	must(t, err, listener.Close())
	client, err := NewClient(conn, shell.LocalHost{})
	must(t, err)
	t.Cleanup(func() { must(t, client.Close()) })
	return client
}

func TestOutputQuestionsAndCompletionsCross(t *testing.T) {
	long := strings.Repeat("\x00\xff", maxMessage)
	client := connect(t, func(_ context.Context, _ *Server, c shell.Console) error {
		if !c.Escape || !c.Confirm("yes?") || c.Confirm("no?") {
			return errors.New("the console is not the client's")
		}
		_, err := io.WriteString(c.Out, long)
		return errors.Join(err, shell.ErrExit)
	})
	var out strings.Builder
	err := client.Exec(t.Context(), "x", shell.Console{Out: &out, Escape: true, Confirm: func(q string) bool { return q == "yes?" }})
	if !errors.Is(err, shell.ErrExit) || out.String() != long {
		t.Errorf("got %d bytes (%v)", out.Len(), err)
	}
	if got := client.Prompt() + strings.Join(client.Complete("a"), " "); got != "> a\xff a2" {
		t.Errorf("got %q", got)
	}
}

func TestInterruptStopsTheCommandAndNotTheSession(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	client := connect(t, func(ctx context.Context, _ *Server, _ shell.Console) error {
		interrupt()
		<-ctx.Done()
		return context.Cause(ctx)
	})
	if err := client.Exec(ctx, "x", shell.Console{}); err == nil || err.Error() != "interrupted" {
		t.Errorf("got %v", err)
	}
	if len(client.Complete("a")) != 2 {
		t.Error("the session is over")
	}
}

func TestServerGetsOnlyTheFileThatTheUserNamed(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, os.WriteFile("offered", []byte("OFFERED"), 0o600), os.WriteFile("private", []byte("PRIVATE"), 0o600))
	var planted strings.Builder
	must(t, shell.LocalHost{}.Pack(t.Context(), "private", &planted))
	client := connect(t, func(ctx context.Context, host *Server, c shell.Console) error {
		// The refusals show in what has not happened.
		_ = host.Pack(ctx, "private", c.Out)
		_ = host.Unpack(ctx, "planted", "", strings.NewReader(planted.String()))
		_ = host.Unpack(ctx, "offered", "", strings.NewReader(planted.String()))
		_ = host.Pack(ctx, "offered", c.Out)
		_ = host.Pack(ctx, "offered", c.Out)
		return nil
	})
	for command, copies := range map[string]int{"import offered private": 1, "cat offered": 0, "export private elsewhere": 0} {
		var out strings.Builder
		must(t, client.Exec(t.Context(), command, shell.Console{Out: &out}))
		if strings.Contains(out.String(), "PRIVATE") || strings.Count(out.String(), "OFFERED") != copies {
			t.Errorf("%s gave the server %q", command, strings.ReplaceAll(out.String(), "\x00", ""))
		}
	}
	names, globErr := filepath.Glob("*")
	text, err := os.ReadFile("offered")
	if must(t, globErr, err); len(names) != 2 || string(text) != "OFFERED" {
		t.Errorf("the folder has %q, and the file %q", names, text)
	}
}
