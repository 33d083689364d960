package remote

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/inodefs/inodefs/disk"
)

// An Address says where a server is, and how long to wait for it.
type Address struct {
	Name    string // for messages
	Network string // "tcp" or "unix"
	Target  string // HOST:PORT, or a socket's path
	Timeout time.Duration
}

// An Export is what a handshake settles.
type Export struct {
	Protocol Protocol
	Size     int64
	ReadOnly bool
	Limits   Limits
}

// ParseURL parses what every scheme has in common: the name, the host and the
// timeout parameter. It refuses a parameter that is not among the others.
func ParseURL(name string, others ...string) (*url.URL, Address, error) {
	addr := Address{Name: name, Network: "tcp", Timeout: DefaultTimeout}
	u, err := url.Parse(name)
	if err != nil {
		return nil, addr, errors.Unwrap(err)
	}
	if u.User != nil || u.Fragment != "" || u.Opaque != "" {
		return nil, addr, errors.New("the address may have only a host, a port, a path and parameters")
	}
	// Package url reads a query as a web form, in which + is a space and ; is
	// forbidden. In a URI each is itself.
	u.RawQuery = strings.NewReplacer("+", "%2B", ";", "%3B").Replace(u.RawQuery)
	query, err := url.ParseQuery(u.RawQuery)
	if err != nil {
		return nil, addr, err
	}
	for key := range query {
		if key != "timeout" && !slices.Contains(others, key) {
			return nil, addr, fmt.Errorf("unknown parameter %q", key)
		}
	}
	if text := query.Get("timeout"); query.Has("timeout") {
		addr.Timeout, err = time.ParseDuration(text)
		if err != nil || addr.Timeout <= 0 || addr.Timeout > 24*time.Hour {
			return nil, addr, fmt.Errorf("timeout %q is not a time such as 90s or 5m, of at most 24h", text)
		}
	}
	addr.Target = u.Host
	return u, addr, nil
}

// Dial connects to a server, shakes hands within the timeout, and returns the
// device. Its errors leave it to the caller to name the address.
func Dial(addr Address, handshake func(net.Conn) (Export, error)) (disk.Device, error) {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	watchdog := newWatchdog(addr.Timeout, cancel)
	watchdog.start(1)
	conn, err := new(net.Dialer).DialContext(ctx, addr.Network, addr.Target)
	if watchdog.stop(); err != nil {
		if ctx.Err() != nil {
			err = os.ErrDeadlineExceeded
		}
		var call *os.SyscallError
		if errors.As(err, &call) {
			return nil, fmt.Errorf("cannot connect: %w; is the server running?", call.Err)
		}
		return nil, fmt.Errorf("cannot connect: %s", describe(err, addr.Timeout))
	}
	if local, ok := conn.(*net.UnixConn); ok {
		// Unlike TCP's, this buffer does not grow by itself to hold a large write.
		_ = local.SetWriteBuffer(2 << 20) // the system may allow less
	}
	dev, err := Attach(conn, addr, handshake)
	if err != nil {
		_ = conn.Close() // the handshake's error is the one to tell
	}
	return dev, err
}

// Attach is Dial on a connection that is already made. The device closes it.
func Attach(conn net.Conn, addr Address, handshake func(net.Conn) (Export, error)) (disk.Device, error) {
	watchdog := watch(conn, addr.Timeout)
	watchdog.start(1)
	export, err := handshake(conn)
	if watchdog.stop(); err == nil {
		err = conn.SetDeadline(time.Time{})
	}
	var opErr *net.OpError
	if errors.As(err, &opErr) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, fmt.Errorf("%s during the handshake: %w", describe(err, addr.Timeout), syscall.EIO)
	} else if err != nil {
		return nil, err
	}
	size := export.Size - export.Size%export.Limits.Align
	return &device{
		link:     newLink(conn, export.Protocol, addr.Timeout),
		info:     disk.Info{Name: addr.Name, Size: size, ReadOnly: export.ReadOnly},
		limits:   export.Limits,
		patching: new(unitLocks),
	}, nil
}
