package sftp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/inodefs/inodefs/cmd/internal/cli"
)

// A packet is
//
//	length u32 | type u8 | id u32 | fields
//
// in big-endian order. A string is a u32 length and that many bytes.
const (
	protocolVersion = 3

	maxPacket = 256 << 10
	maxData   = maxPacket - 1024
)

// The types of request.
const (
	typeInit = iota + 1
	typeVersion
	typeOpen
	typeClose
	typeRead
	typeWrite
	typeLstat
	typeFstat
	typeSetstat
	typeFsetstat
	typeOpendir
	typeReaddir
	typeRemove
	typeMkdir
	typeRmdir
	typeRealpath
	typeStat
	typeRename
	typeReadlink
	typeSymlink
	typeExtended = 200
)

// The types of reply.
const (
	typeStatus = iota + 101
	typeHandle
	typeData
	typeName
	typeAttrs
	typeExtendedReply = 201
)

const (
	statusOK = iota
	statusEOF
	statusNoSuchFile
	statusDenied
	statusFailure
	statusBadMessage
	statusUnsupported = 8
)

var errMalformed = errors.New("the request is cut short")

// A request is a packet being read. Fields past its end read as zero and set
// err, which a handler must look at before it acts.
type request struct {
	kind byte
	id   uint32
	err  error

	buffer, rest []byte
}

func (r *request) receive(from io.Reader) error {
	var head [4]byte
	if _, err := io.ReadFull(from, head[:]); err != nil {
		return err
	}
	size := binary.BigEndian.Uint32(head[:])
	if size < 5 || size > maxPacket {
		return fmt.Errorf("an SFTP packet of %d bytes; it must have from 5 to %d", size, maxPacket)
	}
	r.buffer = slices.Grow(r.buffer[:0], int(size))[:size]
	if _, err := io.ReadFull(from, r.buffer); err != nil {
		return err
	}
	r.kind, r.rest, r.err = r.buffer[0], r.buffer[1:], nil
	r.id = r.uint32()
	return nil
}

func (r *request) take(n uint32) []byte {
	if uint64(n) > uint64(len(r.rest)) {
		r.rest, r.err = nil, errMalformed
		return make([]byte, 4)
	}
	field := r.rest[:n]
	r.rest = r.rest[n:]
	return field
}

func (r *request) uint32() uint32 { return binary.BigEndian.Uint32(r.take(4)) }
func (r *request) int64() int64   { return int64(r.uint32())<<32 | int64(r.uint32()) }
func (r *request) bytes() []byte  { return r.take(r.uint32()) }
func (r *request) string() string { return string(r.bytes()) }

// A reply is a packet being written.
type reply struct {
	id     uint32
	packet []byte
}

// begin starts the packet afresh.
func (r *reply) begin(kind byte) {
	r.packet = append(r.packet[:0], 0, 0, 0, 0, kind)
	r.uint32(r.id)
}

func (r *reply) begun() bool { return len(r.packet) > 0 }

func (r *reply) uint32(values ...uint32) {
	for _, v := range values {
		r.packet = binary.BigEndian.AppendUint32(r.packet, v)
	}
}

func (r *reply) uint64(values ...uint64) {
	for _, v := range values {
		r.packet = binary.BigEndian.AppendUint64(r.packet, v)
	}
}

func (r *reply) string(s string) {
	r.uint32(uint32(len(s)))
	r.packet = append(r.packet, s...)
}

// stringFrom appends a string of up to most bytes, which fill provides in place.
func (r *reply) stringFrom(most int, fill func([]byte) (int, error)) (int, error) {
	start := len(r.packet) + 4
	r.packet = slices.Grow(r.packet, 4+most)
	n, err := fill(r.packet[start : start+most])
	r.uint32(uint32(n))
	r.packet = r.packet[:start+n]
	return n, err
}

func (r *reply) status(err error) {
	r.begin(typeStatus)
	r.uint32(statusOf(err))
	if err != nil {
		r.string(cli.Escape(err.Error()))
	} else {
		r.string("")
	}
	r.string("en")
}

func (r *reply) send(to io.Writer) error {
	binary.BigEndian.PutUint32(r.packet, uint32(len(r.packet)-4))
	_, err := to.Write(r.packet)
	r.packet = r.packet[:0]
	return err
}
