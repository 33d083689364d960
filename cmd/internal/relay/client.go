package relay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"

	"golang.org/x/crypto/ssh"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/shell"
)

// A Client is a [shell.Interpreter] whose commands run on a server.
type Client struct {
	channel ssh.Channel
	host    shell.Host
	prompt  string
	lost    error                 // why the channel is of no more use
	offered atomic.Pointer[offer] // what the running command lets the server ask for
}

// NewClient starts a session, which lasts until Close or the end of conn. Its
// import and export reach the files of host.
func NewClient(conn *ssh.Client, host shell.Host) (*Client, error) {
	channel, requests, err := conn.OpenChannel("session", nil)
	if refusal, ok := errors.AsType[*ssh.OpenChannelError](err); ok {
		return nil, errors.New(refusal.Message)
	} else if err != nil {
		return nil, err
	}
	go ssh.DiscardRequests(requests)
	ok, err := channel.SendRequest("subsystem", true, ssh.Marshal(struct{ Name string }{Subsystem}))
	if err != nil || !ok {
		return nil, cmp.Or(err, errors.New("the server is not inodefs serve"))
	}
	c := &Client{channel: channel, host: host}
	go c.answerTransfers(conn.HandleChannelOpen(transferChannel))
	return c, c.await(outOfTurn)
}

// Prompt implements [shell.Interpreter].
func (c *Client) Prompt() string { return c.prompt }

// Complete implements [shell.Interpreter].
func (c *Client) Complete(line string) (words []string) {
	const most = 1 << 20
	// A failure here is the next command's too, which can tell of it.
	_ = c.call(message{Kind: kindComplete, Text: line}, func(m message) error {
		if m.Kind != kindWord {
			return outOfTurn(m)
		}
		if len(words) < most {
			words = append(words, m.Text)
		}
		return nil
	})
	return words
}

// Exec implements [shell.Interpreter].
func (c *Client) Exec(ctx context.Context, command string, console shell.Console) error {
	running, stop := context.WithCancel(ctx)
	defer stop()
	defer context.AfterFunc(running, c.interrupt)()
	transferred := c.offer(running, command)

	var writeErr error
	request := message{Kind: kindExec, Text: command, Flags: flagIf(console.Escape, flagTerminal) | flagIf(console.Confirm != nil, flagCanAsk)}
	err := c.call(request, func(m message) error {
		switch {
		case m.Kind == kindConfirm && console.Confirm != nil:
			return send(c.channel, message{Kind: kindAnswer, Flags: flagIf(console.Confirm(cli.Escape(m.Text)), flagYes)})
		case m.Kind != kindOutput:
			return outOfTurn(m)
		case writeErr == nil:
			if _, writeErr = io.WriteString(console.Out, m.Text); writeErr != nil {
				stop()
			}
		}
		return nil
	})
	return cmp.Or(writeErr, transferred(err))
}

func (c *Client) interrupt() {
	_, _ = c.channel.SendRequest("signal", false, ssh.Marshal(struct{ Name string }{"INT"})) // a lost server shows in call
}

// call sends a request, and returns its outcome.
func (c *Client) call(request message, handle func(message) error) error {
	if c.lost != nil {
		return c.lost
	}
	if err := send(c.channel, request); err != nil {
		return c.lose(err)
	}
	return c.await(handle)
}

func (c *Client) await(handle func(message) error) error {
	for {
		m, err := receive(c.channel)
		if err == nil && m.Kind == kindDone {
			c.prompt = m.Prompt
			switch {
			case m.Flags&flagExit != 0:
				return shell.ErrExit
			case m.Flags&flagFailed != 0:
				return errors.New(m.Text)
			}
			return nil
		}
		if err == nil {
			err = handle(m)
		}
		if err != nil {
			return c.lose(err)
		}
	}
}

// ErrLost reports that the server has gone.
var ErrLost = errors.New("the connection to the server was lost")

func (c *Client) lose(cause error) error {
	if c.lost = ErrLost; !errors.Is(cause, io.EOF) {
		c.lost = fmt.Errorf("%w: %w", ErrLost, cause)
	}
	return c.lost
}

// Close ends the session, and waits until the server has released what it held.
func (c *Client) Close() error {
	if c.lost == nil && c.channel.CloseWrite() == nil {
		_, _ = receive(c.channel) // only the end of the stream can come
	}
	_ = c.channel.Close() // the server has, usually
	return nil
}
