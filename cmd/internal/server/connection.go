package server

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/sirupsen/logrus"
	"golang.org/x/crypto/ssh"

	"github.com/inodefs/inodefs/cmd/internal/relay"
	"github.com/inodefs/inodefs/fsys"
)

const (
	// keyExtension carries the key that was proved, as opposed to those that
	// were only offered, from the handshake to the connection.
	keyExtension = "key"

	maxKeysTried = 32 // an agent offers all that it has
)

// A connection is a client that has logged in.
type connection struct {
	*server
	conn ssh.Conn
	user fsys.User
	log  *logrus.Entry
}

func (s *server) sshConfig(log *logrus.Entry, hangUp func()) *ssh.ServerConfig {
	safe := ssh.SupportedAlgorithms()
	config := &ssh.ServerConfig{
		Config:                  ssh.Config{KeyExchanges: safe.KeyExchanges, Ciphers: safe.Ciphers, MACs: safe.MACs},
		PublicKeyAuthAlgorithms: safe.PublicKeyAuths,
		ServerVersion:           "SSH-2.0-inodefs",
		MaxAuthTries:            maxKeysTried,
		PublicKeyCallback: func(_ ssh.ConnMetadata, key ssh.PublicKey) (*ssh.Permissions, error) {
			wire := string(key.Marshal())
			if _, known := s.Users[wire]; !known {
				return nil, fmt.Errorf("unknown key %s", ssh.FingerprintSHA256(key))
			}
			log.Debugf("offered %s", ssh.FingerprintSHA256(key))
			return &ssh.Permissions{Extensions: map[string]string{keyExtension: wire}}, nil
		},
	}
	limitKeys(config, log, hangUp)
	config.AddHostKey(s.HostKey)
	return config
}

// limitKeys drops a client once maxKeysTried of its keys have been refused.
// MaxAuthTries alone allows twice as many, since it forgives that number of keys
// which are offered without a signature.
func limitKeys(config *ssh.ServerConfig, log *logrus.Entry, hangUp func()) {
	var client ssh.ServerPreAuthConn
	refused := 0
	config.PreAuthConnCallback = func(c ssh.ServerPreAuthConn) { client = c }
	config.AuthLogCallback = func(_ ssh.ConnMetadata, method string, err error) {
		if method != "publickey" || err == nil {
			return
		}
		if refused++; refused == maxKeysTried {
			log.Warnf("dropped: %d keys were refused", refused)
			// If this fails, the client has gone.
			_ = client.SendAuthBanner(fmt.Sprintf("inodefs: the server takes no more than %d keys, and knows none of these; "+
				"choose one with -i, and for ssh add -o IdentitiesOnly=yes\r\n", maxKeysTried))
			hangUp()
		}
	}
}

func (s *server) serveConn(ctx context.Context, socket net.Conn) {
	ctx, cancel := context.WithCancel(ctx)
	hangUp := func() {
		cancel()
		_ = socket.Close() // all that uses it then fails
	}
	defer hangUp()
	context.AfterFunc(ctx, hangUp)
	defer s.dequeue(socket)

	log := logrus.WithField("client", socket.RemoteAddr())
	deadline := time.AfterFunc(s.Limits.Handshake, func() {
		log.Warnf("dropped: not logged in within %v", s.Limits.Handshake)
		hangUp()
	})
	defer deadline.Stop()

	line := relay.NewLine(socket)
	conn, channels, requests, err := ssh.NewServerConn(line, s.sshConfig(log, hangUp))
	if err != nil {
		if ctx.Err() == nil {
			log.Infof("not logged in: %v", err)
		}
		return
	}
	go ssh.DiscardRequests(requests) // which refuses to listen on a port
	c := &connection{server: s, conn: conn, user: s.Users[conn.Permissions.Extensions[keyExtension]]}
	c.log = log.WithField("uid", c.user.UID)

	// Clients show why a channel is refused, but not why a connection is. So
	// one too many is kept, under the handshake's limits, to be told.
	if !s.admit() {
		for request := range channels {
			c.refuse(request, ssh.ResourceShortage, fmt.Sprintf("the server has its limit of %d connections; try again later", s.Limits.Connections))
		}
		return
	}
	defer s.dismiss()
	deadline.Stop()
	s.dequeue(socket)

	c.log.Info("logged in")
	go func() {
		if err := line.Watch(ctx, conn, s.Limits.Silence); !errors.Is(err, context.Canceled) {
			c.log.Warnf("dropped: %v", err)
		}
	}()
	c.serveChannels(ctx, channels)
	c.log.Info("left")
}

func (c *connection) serveChannels(ctx context.Context, channels <-chan ssh.NewChannel) {
	var sessions sync.WaitGroup
	defer sessions.Wait()
	places := make(chan struct{}, c.Limits.Sessions)
	for request := range channels {
		if request.ChannelType() != "session" {
			c.refuse(request, ssh.Prohibited, "this server offers a volume, and forwards nothing")
			continue
		}
		select {
		case places <- struct{}{}:
			sessions.Go(func() { c.serveSession(ctx, request, func() { <-places }) })
		default:
			c.refuse(request, ssh.ResourceShortage, fmt.Sprintf("a connection may have %d sessions; end one", c.Limits.Sessions))
		}
	}
}

func (c *connection) refuse(request ssh.NewChannel, reason ssh.RejectionReason, why string) {
	c.log.Warnf("refused a channel: %s", why)
	_ = request.Reject(reason, why) // fails only if the client has gone
}
