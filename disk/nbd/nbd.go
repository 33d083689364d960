// Package nbd is a client of the Network Block Device protocol, as a
// disk.Device. It speaks the fixed newstyle handshake and simple replies, with
// no authentication and no encryption.
//
// The device keeps several requests in flight, and a write returns once it is
// sent: a failure shows in a later write, and always in Flush. A connection
// that breaks or falls silent fails the device for good, with EIO. The device
// has no file lock, so it is the volume's claim that keeps writers apart.
package nbd

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"strings"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/internal/remote"
)

const defaultPort = "10809"

// Options say how an export is opened. The zero value opens it for writing.
type Options struct {
	// ReadOnly opens the export for reading. One that the server offers only
	// for reading is opened so in any case, which the device's Info shows.
	ReadOnly bool
}

// Open connects to the export that a URL names:
//
//	nbd://HOST[:PORT][/EXPORT]
//	nbd+unix:///[EXPORT]?socket=PATH
//
// The parameter timeout, 30s by default, is how long the server may leave a
// request unanswered; a flush gets four times as long. An export that cannot
// flush is refused for writing.
func Open(url string, opts Options) (disk.Device, error) {
	addr, export, err := parseURL(url)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", url, err)
	}
	dev, err := remote.Dial(addr, func(conn net.Conn) (remote.Export, error) {
		return handshake(conn, export, opts)
	})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", url, err)
	}
	return dev, nil
}

func parseURL(name string) (addr remote.Address, export string, err error) {
	u, addr, err := remote.ParseURL(name, "socket")
	if err != nil {
		return addr, "", err
	}
	socket := u.Query().Get("socket")
	switch u.Scheme {
	case "nbd":
		if u.Hostname() == "" || socket != "" {
			return addr, "", errors.New("expected nbd://HOST:PORT/EXPORT")
		}
		addr.Target = net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), defaultPort))
	case "nbd+unix":
		if u.Host != "" || socket == "" {
			return addr, "", errors.New("expected nbd+unix:///EXPORT?socket=PATH")
		}
		addr.Network, addr.Target = "unix", socket
	default:
		return addr, "", errors.New("only nbd:// and nbd+unix:// are supported; for encryption, tunnel one through SSH")
	}
	export = strings.TrimPrefix(u.Path, "/")
	if len(export) > maxString {
		return addr, "", fmt.Errorf("an export's name may have at most %d bytes", maxString)
	}
	return addr, export, nil
}
