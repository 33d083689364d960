package nbd

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"syscall"

	"github.com/inodefs/inodefs/disk/internal/remote"
)

// The protocol's numbers for requests and replies.
const (
	requestMagic = 0x25609513
	replyMagic   = 0x67446698

	cmdRead       = 0
	cmdWrite      = 1
	cmdDisconnect = 2
	cmdFlush      = 3
	cmdTrim       = 4

	errPermission  = 1
	errIO          = 5
	errNoSpace     = 28
	errUnsupported = 95
	errShutdown    = 108
)

var commands = [...]uint16{
	remote.Read: cmdRead, remote.Write: cmdWrite, remote.Flush: cmdFlush, remote.Discard: cmdTrim,
}

// transmission is the phase that follows the handshake.
//
//	request  magic:4 flags:2 command:2 cookie:8 offset:8 length:4 [a write's data]
//	reply    magic:4 error:4 cookie:8 [a successful read's data]
type transmission struct {
	in      *bufio.Reader
	request [28]byte
	reply   [16]byte
}

func newTransmission(conn net.Conn) *transmission {
	// A reply of one block takes one system call; a large one bypasses the buffer.
	return &transmission{in: bufio.NewReaderSize(conn, 8<<10)}
}

// Encode implements remote.Protocol.
func (t *transmission) Encode(r *remote.Request) net.Buffers {
	message := net.Buffers{t.header(commands[r.Op], r)}
	if r.Op == remote.Write {
		message = append(message, r.Data)
	}
	return message
}

// Goodbye implements remote.Protocol.
func (t *transmission) Goodbye() []byte { return t.header(cmdDisconnect, &remote.Request{}) }

func (t *transmission) header(command uint16, r *remote.Request) []byte {
	b := be.AppendUint32(t.request[:0], requestMagic)
	b = be.AppendUint16(be.AppendUint16(b, 0), command)
	b = be.AppendUint64(be.AppendUint64(b, r.ID), uint64(r.Off))
	return be.AppendUint32(b, uint32(r.Length))
}

// Receive implements remote.Protocol.
func (t *transmission) Receive(pending func(uint64) (*remote.Request, error)) (remote.Reply, error) {
	if _, err := io.ReadFull(t.in, t.reply[:]); err != nil {
		return remote.Reply{}, err
	}
	if be.Uint32(t.reply[:]) != replyMagic {
		return remote.Reply{}, errors.New("the server's reply is malformed")
	}
	r, err := pending(be.Uint64(t.reply[8:]))
	switch code := be.Uint32(t.reply[4:]); {
	case err != nil:
	case code == errShutdown:
		return remote.Reply{Request: r, Refusal: remote.ErrShutdown}, nil
	case code != 0:
		return remote.Reply{Request: r, Refusal: refusal(code)}, nil
	case r.Op == remote.Read:
		_, err = io.ReadFull(t.in, r.Data)
	}
	return remote.Reply{Request: r}, err
}

func refusal(code uint32) error {
	var cause error
	switch code {
	case errPermission:
		cause = syscall.EROFS
	case errIO:
		cause = syscall.EIO
	case errNoSpace:
		cause = syscall.ENOSPC
	case errUnsupported:
		cause = errors.ErrUnsupported
	default:
		cause = fmt.Errorf("NBD error %d: %w", code, syscall.EIO)
	}
	return fmt.Errorf("the server reports: %w", cause)
}
