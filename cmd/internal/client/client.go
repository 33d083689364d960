// Package client connects to a server of package server, as ssh would: it
// proves the user with the agent or a key file, and trusts no server that
// known_hosts, a fingerprint or the user has not vouched for.
package client

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/relay"
	"github.com/inodefs/inodefs/cmd/internal/shell"
)

const dialTimeout = 30 * time.Second

// Options say whom to trust, who the user is and where their files are.
type Options struct {
	SSHDir      string // the user's ~/.ssh
	Agent       string // the agent's socket, if there is one
	Identity    string // a private key's file, to use in place of any other
	KnownHosts  string // the default is in SSHDir
	Fingerprint string // of the host key, to trust in place of KnownHosts

	Host shell.Host // the files that import and export mean

	// Confirm and Passphrase ask the user, and are nil if nobody is there.
	Confirm    func(question string) bool
	Passphrase func(keyFile string) ([]byte, error)
}

// A Conn is a shell session on a server.
type Conn struct {
	*relay.Client
	conn *ssh.Client
	ctx  context.Context
}

// Dial connects to an address of the form HOST:PORT.
func Dial(ctx context.Context, address string, opts Options) (*Conn, error) {
	keys, err := openKeyring(opts)
	if err != nil {
		return nil, err
	}
	defer keys.close()
	hosts, err := newHostCheck(opts)
	if err != nil {
		return nil, err
	}
	conn, err := dial(ctx, address, keys, hosts, opts.Host)
	// The question is put between connections, so that no timeout hurries it.
	if unknown, ok := errors.AsType[*unknownHost](err); ok {
		if err = hosts.learn(address, unknown.key); err == nil {
			conn, err = dial(ctx, address, keys, hosts, opts.Host)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", address, err)
	}
	return conn, nil
}

func dial(ctx context.Context, address string, keys *keyring, hosts *hostCheck, files shell.Host) (_ *Conn, err error) {
	dialing, cancel := context.WithTimeoutCause(ctx, dialTimeout, fmt.Errorf("no answer within %v", dialTimeout))
	defer cancel()
	defer cli.Waiting(os.Stderr, address, "for the server to answer")()
	socket, err := new(net.Dialer).DialContext(dialing, "tcp", address)
	if failure, ok := errors.AsType[*net.OpError](err); ok {
		return nil, fmt.Errorf("%w; is inodefs serve listening there?", failure.Err)
	} else if err != nil {
		return nil, err
	}
	hangUp := func() { _ = socket.Close() } // whatever is using it reports the cause
	defer context.AfterFunc(dialing, hangUp)()
	defer func() {
		if err != nil {
			hangUp()
		}
		if err != nil && dialing.Err() != nil {
			err = context.Cause(dialing)
		}
	}()

	line, banner := relay.NewLine(socket), ""
	transport, channels, requests, err := ssh.NewClientConn(line, address, &ssh.ClientConfig{
		User:            "inodefs", // the key decides who the user is
		Auth:            []ssh.AuthMethod{ssh.PublicKeys(keys.signers...)},
		HostKeyCallback: hosts.verify,
		BannerCallback: func(text string) error {
			banner = text
			return nil
		},
	})
	if refusal, ours := strings.CutPrefix(banner, "inodefs: "); ours && err != nil {
		return nil, errors.New(strings.TrimSpace(refusal))
	} else if err != nil {
		return nil, explainHandshake(err)
	}
	conn := ssh.NewClient(transport, channels, requests)
	session, err := relay.NewClient(conn, files)
	if err != nil {
		return nil, err
	}
	alive, lose := context.WithCancelCause(ctx)
	go func() { lose(line.Watch(alive, conn, relay.DefaultSilence)) }()
	go func() {
		_ = conn.Wait() // however it ended, the user can only connect again
		lose(relay.ErrLost)
	}()
	return &Conn{session, conn, alive}, nil
}

func explainHandshake(err error) error {
	if strings.Contains(err.Error(), "unable to authenticate") {
		return errors.New("the server accepts none of your keys; choose one with -i, or have yours added to its users file")
	}
	if refusal, ok := errors.AsType[hostRefusal](err); ok {
		return refusal
	}
	return err
}

// Context returns a context that ends with Dial's or with the connection.
func (c *Conn) Context() context.Context { return c.ctx }

// Close ends the session and the connection.
func (c *Conn) Close() error {
	err := c.Client.Close()
	_ = c.conn.Close() // the server may have been first
	return err
}
