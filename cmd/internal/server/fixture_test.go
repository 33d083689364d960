package server

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/pkg/sftp"
	"github.com/sirupsen/logrus"
	"golang.org/x/crypto/ssh"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/mkfs"
)

const patience = 2 * time.Minute

func TestMain(m *testing.M) {
	logrus.SetOutput(io.Discard)
	os.Exit(m.Run())
}

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func errorOf[T any](_ T, err error) error { return err }

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error with %q", err, text)
	}
}

func eventually(t *testing.T, what string, cond func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !cond(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// keyOf returns the key that a number stands for.
func keyOf(n byte) ssh.Signer {
	key, err := ssh.NewSignerFromKey(ed25519.NewKeyFromSeed(bytes.Repeat([]byte{n}, ed25519.SeedSize)))
	if err != nil {
		panic(err)
	}
	return key
}

// A fixture is a server on loopback with a shared root, and the users 0, 7 and 8.
type fixture struct {
	t       *testing.T
	address string
	device  *disk.Memory
	volume  fsys.Volume
	admin   *fsys.FS
}

func serve(t *testing.T, limits Limits) *fixture {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	f := &fixture{t: t, address: listener.Addr().String()}
	must(t, f.format())
	config := Config{Volume: f.volume, Users: Users{}, HostKey: keyOf(99), Umask: 0o077, Limits: limits}
	config.Format = func() (fsys.Volume, error) {
		err := errors.Join(f.volume.Close(), f.format())
		return f.volume, err
	}
	for _, id := range []uint32{0, 7, 8} {
		config.Users[string(keyOf(byte(id)).PublicKey().Marshal())] = fsys.User{UID: id, GID: id}
	}
	ctx, stop := context.WithCancel(context.Background())
	ended := make(chan error)
	go func() { ended <- Serve(ctx, listener, config) }()
	t.Cleanup(func() {
		stop()
		must(t, <-ended, f.volume.Close())
	})
	return f
}

func (f *fixture) format() (err error) {
	f.device = disk.NewMemory(16 << 20)
	if err := mkfs.Format(f.device, mkfs.Options{Mode: 0o1777}); err != nil {
		return err
	}
	f.volume, err = fsys.Open(f.device, fsys.Options{CommitInterval: -1})
	f.admin = fsys.NewFS(f.volume)
	return err
}

func (f *fixture) socket() net.Conn {
	socket, err := net.Dial("tcp", f.address)
	must(f.t, err, socket.SetDeadline(time.Now().Add(patience)))
	f.t.Cleanup(func() { _ = socket.Close() }) // the test may have
	return socket
}

func (f *fixture) handshake(socket net.Conn, auth ...ssh.AuthMethod) (*ssh.Client, error) {
	conn, channels, requests, err := ssh.NewClientConn(socket, f.address,
		&ssh.ClientConfig{User: "root", Auth: auth, HostKeyCallback: ssh.FixedHostKey(keyOf(99).PublicKey())})
	if err != nil {
		return nil, err
	}
	return ssh.NewClient(conn, channels, requests), nil
}

// A visitor is a user's connection.
type visitor struct {
	*ssh.Client
	t *testing.T
}

func (f *fixture) login(uid byte) visitor { return f.loginOver(f.socket(), uid) }

func (f *fixture) loginOver(socket net.Conn, uid byte) visitor {
	f.t.Helper()
	conn, err := f.handshake(socket, ssh.PublicKeys(keyOf(uid)))
	must(f.t, err)
	return visitor{conn, f.t}
}

// try runs a command. Its error holds what the server said.
func (v visitor) try(command string) (string, error) {
	session, err := v.NewSession()
	if err != nil {
		return "", err
	}
	var stderr bytes.Buffer
	session.Stderr = &stderr
	stdout, err := session.Output(command)
	if err != nil {
		err = errors.Join(err, errors.New(stderr.String()))
	}
	return string(stdout), err
}

func (v visitor) want(command, want string) {
	v.t.Helper()
	if got, err := v.try(command); err != nil || got != want {
		v.t.Errorf("%s: got %q (%v), want %q", command, got, err, want)
	}
}

func (v visitor) refused(command, why string) {
	v.t.Helper()
	wantError(v.t, errorOf(v.try(command)), why)
}

func (v visitor) sftp() *sftp.Client {
	client, err := sftp.NewClient(v.Client)
	must(v.t, err)
	return client
}
