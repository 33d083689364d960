package nbd

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/internal/remote"
)

const exportSize = 8 << 20

// A command is a request as the server sees it.
type command struct {
	Magic       uint32
	Flags, Kind uint16
	Cookie, Off uint64
	Length      uint32
}

// A fakeServer works on all its requests at once, as the protocol allows. Real
// servers are tested in the integration package; this one misbehaves on demand.
type fakeServer struct {
	offer offer
	old   bool // it does not know NBD_OPT_GO

	// before, if set, runs ahead of each request, and returns its error code.
	before func(command) uint32

	// after, if set, runs between doing a request and answering it.
	after func(command)

	toldGoodbye atomic.Bool

	medium   *disk.Memory
	conn     net.Conn
	replying chan struct{} // a mutex that a fake clock can wait on
}

func newFakeServer() *fakeServer {
	return &fakeServer{
		offer:    offer{size: exportSize, flags: exportFlush | exportTrim, minBlock: 1, maxBlock: 32 << 20},
		medium:   disk.NewMemory(exportSize),
		replying: make(chan struct{}, 1),
	}
}

// attach shakes hands with whatever serve does on the other end of a pipe.
func attach(t *testing.T, opts Options, serve func(net.Conn)) (disk.Device, error) {
	near, far := net.Pipe()
	var server sync.WaitGroup
	server.Go(func() {
		serve(far)
		_ = far.Close()
	})
	t.Cleanup(func() {
		_ = near.Close()
		server.Wait()
	})
	addr := remote.Address{Name: "fake", Timeout: remote.DefaultTimeout}
	return remote.Attach(near, addr, func(c net.Conn) (remote.Export, error) { return handshake(c, "x", opts) })
}

func (s *fakeServer) open(t *testing.T) disk.Device {
	t.Helper()
	dev, err := attach(t, Options{}, s.serve)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = dev.Close() })
	return dev
}

// encode joins fields in the protocol's byte order.
func encode(fields ...any) []byte {
	var b bytes.Buffer
	for _, field := range fields {
		if err := binary.Write(&b, be, field); err != nil {
			panic(err)
		}
	}
	return b.Bytes()
}

var greeting = encode([]byte("NBDMAGICIHAVEOPT"), uint16(flagFixedNewstyle))

func optionReply(kind uint32, data []byte) []byte {
	return encode(uint64(optionReplyMagic), uint32(optGo), kind, uint32(len(data)), data)
}

// skip reads and drops n bytes.
func skip(r io.Reader, n int64) { _, _ = io.CopyN(io.Discard, r, n) }

// answerGo greets the client, and answers its NBD_OPT_GO.
func answerGo(conn net.Conn, replies ...[]byte) {
	_, _ = conn.Write(greeting)
	skip(conn, 4+16+4+1+4)
	_, _ = conn.Write(bytes.Join(replies, nil))
}

func (s *fakeServer) serve(conn net.Conn) {
	s.conn = conn
	if o := s.offer; s.old {
		answerGo(conn, optionReply(repUnsupported, nil))
		skip(conn, 16+1)
		_, _ = conn.Write(encode(o.size, o.flags, make([]byte, 124)))
	} else {
		answerGo(conn,
			optionReply(repInfo, encode(uint16(77), []byte("unknown, and so ignored"))),
			optionReply(repInfo, encode(uint16(infoBlockSize), o.minBlock, o.minBlock, o.maxBlock)),
			optionReply(repInfo, encode(uint16(infoExport), o.size, o.flags)),
			optionReply(repAck, nil))
	}
	var workers sync.WaitGroup
	defer workers.Wait()
	for {
		var c command
		if binary.Read(conn, be, &c) != nil || c.Kind == cmdDisconnect {
			s.toldGoodbye.Store(c.Kind == cmdDisconnect)
			return
		}
		data := make([]byte, c.Length)
		if c.Kind == cmdWrite {
			if _, err := io.ReadFull(conn, data); err != nil {
				return
			}
		}
		workers.Go(func() { s.perform(c, data) })
	}
}

func (s *fakeServer) perform(c command, data []byte) {
	var code uint32
	if s.before != nil {
		code = s.before(c)
	}
	const invalid = 22
	if c.Magic != requestMagic || (c.Off|uint64(c.Length))%uint64(s.offer.minBlock) != 0 || c.Length > s.offer.maxBlock {
		code = invalid
	}
	var payload []byte
	var err error
	switch {
	case code != 0:
	case c.Kind == cmdRead:
		payload = data
		_, err = s.medium.ReadAt(data, int64(c.Off))
	case c.Kind == cmdWrite:
		_, err = s.medium.WriteAt(data, int64(c.Off))
	case c.Kind == cmdTrim:
		err = s.medium.Discard(int64(c.Off), int64(c.Length))
	}
	if err != nil {
		code, payload = invalid, nil
	}
	if s.after != nil {
		s.after(c)
	}
	s.replying <- struct{}{}
	defer func() { <-s.replying }()
	_, _ = s.conn.Write(encode(uint32(replyMagic), code, c.Cookie, payload))
}

// slowly returns a before function that takes d over each request of a kind.
func slowly(kind uint16, d time.Duration) func(command) uint32 {
	return func(c command) uint32 {
		if c.Kind == kind {
			time.Sleep(d)
		}
		return 0
	}
}
