package chs

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"syscall"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/internal/remote"
)

// Options say how a disk is opened. The zero value opens it for writing.
type Options struct {
	ReadOnly bool
}

// Open connects to the disk at chs://HOST:PORT. The parameter timeout, 30s by
// default, is how long the server may take over 16 KiB; a flush gets four
// times as long.
//
// Requests are pipelined, and a write returns once it is sent: a failure shows
// in a later write, and always in Flush. A connection that breaks or falls
// silent fails the device for good, with EIO. The device cannot discard.
func Open(url string, opts Options) (disk.Device, error) {
	u, addr, err := remote.ParseURL(url)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", url, err)
	}
	if u.Scheme != "chs" || u.Hostname() == "" || u.Port() == "" || strings.Trim(u.Path, "/") != "" {
		return nil, fmt.Errorf("%s: expected chs://HOST:PORT", url)
	}
	dev, err := remote.Dial(addr, func(conn net.Conn) (remote.Export, error) { return handshake(conn, opts) })
	if err != nil {
		return nil, fmt.Errorf("%s: %w", url, err)
	}
	return dev, nil
}

var errRefused = fmt.Errorf("the server answered No: %w", syscall.EIO)

// A client turns each request into a line for every sector.
type client struct {
	conn     net.Conn
	geometry Geometry
	lines    []byte // Encode's buffer

	in     *bufio.Reader
	nextID uint64 // of the request that the next reply belongs to
}

func handshake(conn net.Conn, opts Options) (remote.Export, error) {
	c := &client{conn: conn, in: bufio.NewReaderSize(conn, bufferSize)}
	reply, err := c.ask("I\n")
	if err != nil {
		return remote.Export{}, err
	}
	if _, err := fmt.Sscanf(reply+"\n", "%d %d\n", &c.geometry.Cylinders, &c.geometry.Sectors); err != nil {
		return remote.Export{}, fmt.Errorf("not a disk server: it answered %.40q", reply)
	}
	size, err := c.geometry.Size()
	if err != nil {
		return remote.Export{}, err
	}
	if !opts.ReadOnly {
		if reply, err := c.ask("F\n"); err != nil {
			return remote.Export{}, err
		} else if reply != "Yes" {
			return remote.Export{}, errors.New("the disk cannot flush, so nothing written to it would be safe; open it read-only")
		}
	}
	limits := remote.Limits{Align: SectorSize, MaxTransfer: 16 << 10}
	return remote.Export{Protocol: c, Size: size, ReadOnly: opts.ReadOnly, Limits: limits}, nil
}

func (c *client) ask(request string) (string, error) {
	if _, err := io.WriteString(c.conn, request); err != nil {
		return "", err
	}
	reply, err := c.readLine()
	return string(reply), err
}

func (c *client) readLine() ([]byte, error) {
	line, err := c.in.ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		err = errors.New("the server's reply has no end")
	}
	return bytes.TrimSpace(line), err
}

// Encode implements remote.Protocol.
func (c *client) Encode(r *remote.Request) net.Buffers {
	b := c.lines[:0]
	if r.Op == remote.Flush {
		b = append(b, "F\n"...)
	}
	for at := int64(0); at < r.Length; at += SectorSize {
		cylinder, sector := c.geometry.locate(r.Off + at)
		if r.Op == remote.Read {
			b = fmt.Appendf(b, "R %d %d\n", cylinder, sector)
		} else {
			b = fmt.Appendf(b, "W %d %d ", cylinder, sector)
			b = append(hex.AppendEncode(b, r.Data[at:][:SectorSize]), '\n')
		}
	}
	c.lines = b
	return net.Buffers{b}
}

// Goodbye implements remote.Protocol.
func (c *client) Goodbye() []byte { return []byte("E\n") }

// Receive implements remote.Protocol.
func (c *client) Receive(pending func(uint64) (*remote.Request, error)) (remote.Reply, error) {
	if _, err := c.in.Peek(1); err != nil {
		return remote.Reply{}, err
	}
	r, err := pending(c.nextID)
	if err != nil {
		return remote.Reply{}, err
	}
	c.nextID++
	reply := remote.Reply{Request: r}
	for at := int64(0); at == 0 || at < r.Length; at += SectorSize {
		line, err := c.readLine()
		switch {
		case err != nil:
			return reply, err
		case string(line) == "No":
			reply.Refusal = errRefused
		case r.Op == remote.Read && decodeSector(r.Data[at:], line):
		case r.Op != remote.Read && string(line) == "Yes":
		default:
			return reply, fmt.Errorf("the server answered a %s with %.40q", r.Op, line)
		}
	}
	return reply, nil
}

// decodeSector reports whether line is a read's answer, and puts its bytes in p.
func decodeSector(p, line []byte) bool {
	digits, ok := bytes.CutPrefix(line, []byte("Yes "))
	if !ok || len(digits) != 2*SectorSize {
		return false
	}
	_, err := hex.Decode(p, digits)
	return err == nil
}
