package nbd

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"math/bits"
	"net"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/internal/remote"
)

// The protocol's numbers for the handshake. All of NBD is big-endian.
const (
	greetingMagic    = 0x4e42444d41474943 // "NBDMAGIC"
	optionMagic      = 0x49484156454f5054 // "IHAVEOPT"
	optionReplyMagic = 0x3e889045565a9

	flagFixedNewstyle = 1 << 0
	flagNoZeroes      = 1 << 1

	optExportName = 1
	optAbort      = 2
	optGo         = 7

	repAck         = 1
	repInfo        = 3
	repError       = 1 << 31
	repUnsupported = repError | 1
	repPolicy      = repError | 2
	repNeedsTLS    = repError | 5
	repUnknown     = repError | 6
	repShutdown    = repError | 7

	infoExport    = 0
	infoBlockSize = 3

	exportReadOnly = 1 << 1
	exportFlush    = 1 << 2
	exportTrim     = 1 << 5

	maxString   = 4096
	maxMinBlock = 64 << 10
)

// maxTransfer keeps requests small enough for a server to work on several.
const maxTransfer = 1 << 20

var be = binary.BigEndian

// errOldServer reports a server from before NBD_OPT_GO.
var errOldServer = errors.New("the server does not know NBD_OPT_GO")

var errOldStyle = errors.New("the server does not speak NBD's fixed newstyle handshake")

// An offer is what the server says of an export.
type offer struct {
	size     uint64
	flags    uint16
	minBlock uint32
	maxBlock uint32
}

// defaultOffer has the limits that are safe with a server that states none.
var defaultOffer = offer{minBlock: disk.SectorSize, maxBlock: 32 << 20}

func handshake(conn net.Conn, export string, opts Options) (remote.Export, error) {
	flags, err := greet(conn)
	if err != nil {
		return remote.Export{}, err
	}
	o, err := negotiate(conn, export)
	if errors.Is(err, errOldServer) {
		o, err = selectByName(conn, export, flags)
	}
	if err != nil {
		return remote.Export{}, err
	}
	proto := newTransmission(conn)
	readOnly := opts.ReadOnly || o.flags&exportReadOnly != 0
	if err := o.validate(readOnly); err != nil {
		_, _ = conn.Write(proto.Goodbye()) // a courtesy
		return remote.Export{}, err
	}
	return remote.Export{Protocol: proto, Size: int64(o.size), ReadOnly: readOnly, Limits: o.limits()}, nil
}

// greet answers the server's greeting, and returns the flags that both have.
func greet(conn net.Conn) (uint32, error) {
	var greeting struct {
		Magic, Style uint64
		Flags        uint16
	}
	if err := binary.Read(conn, be, &greeting); err != nil {
		return 0, err
	}
	if greeting.Magic != greetingMagic {
		return 0, errors.New("not an NBD server")
	}
	if greeting.Style != optionMagic {
		return 0, errOldStyle
	}
	flags := uint32(greeting.Flags & (flagFixedNewstyle | flagNoZeroes))
	err := binary.Write(conn, be, flags)
	if flags&flagFixedNewstyle == 0 {
		return 0, giveUp(conn, errOldStyle)
	}
	return flags, err
}

// giveUp ends the negotiation as the protocol requires of a client whose server
// has broken no rule, and returns cause. The server may answer or hang up.
func giveUp(conn net.Conn, cause error) error {
	if conn.SetDeadline(time.Now().Add(remote.Farewell)) == nil && sendOption(conn, optAbort, nil) == nil {
		_, _, _ = readOptionReply(conn, optAbort)
	}
	return cause
}

// negotiate selects the export with NBD_OPT_GO, asking for its block limits.
func negotiate(conn net.Conn, export string) (offer, error) {
	request := append(be.AppendUint32(nil, uint32(len(export))), export...)
	request = be.AppendUint16(be.AppendUint16(request, 1), infoBlockSize)
	if err := sendOption(conn, optGo, request); err != nil {
		return offer{}, err
	}
	o, described := defaultOffer, false
	for {
		kind, data, err := readOptionReply(conn, optGo)
		switch {
		case err != nil:
			return offer{}, err
		case kind == repUnsupported:
			return offer{}, errOldServer
		case kind&repError != 0:
			return offer{}, giveUp(conn, optionError(kind, export, data))
		case kind == repAck && described:
			return o, nil
		case kind != repInfo || len(data) < 2:
			return offer{}, errors.New("the server did not describe the export")
		case be.Uint16(data) == infoExport && len(data) == 12:
			o.size, o.flags, described = be.Uint64(data[2:]), be.Uint16(data[10:]), true
		case be.Uint16(data) == infoBlockSize && len(data) == 14:
			o.minBlock, o.maxBlock = be.Uint32(data[2:]), be.Uint32(data[10:])
		}
	}
}

// selectByName selects the export with NBD_OPT_EXPORT_NAME, which every server
// knows, and refuses only by hanging up.
func selectByName(conn io.ReadWriter, export string, flags uint32) (offer, error) {
	if err := sendOption(conn, optExportName, []byte(export)); err != nil {
		return offer{}, err
	}
	const fields, padding = 10, 124
	reply := make([]byte, fields+padding)
	if flags&flagNoZeroes != 0 {
		reply = reply[:fields]
	}
	if _, err := io.ReadFull(conn, reply); errors.Is(err, io.EOF) {
		return offer{}, optionError(repUnknown, export, nil)
	} else if err != nil {
		return offer{}, err
	}
	o := defaultOffer
	o.size, o.flags = be.Uint64(reply), be.Uint16(reply[8:])
	return o, nil
}

func sendOption(w io.Writer, option uint32, data []byte) error {
	msg := be.AppendUint32(be.AppendUint64(nil, optionMagic), option)
	_, err := w.Write(append(be.AppendUint32(msg, uint32(len(data))), data...))
	return err
}

func readOptionReply(r io.Reader, option uint32) (kind uint32, data []byte, err error) {
	var header struct {
		Magic                uint64
		Option, Kind, Length uint32
	}
	if err := binary.Read(r, be, &header); err != nil {
		return 0, nil, err
	}
	if header.Magic != optionReplyMagic || header.Option != option || header.Length > 2*maxString {
		return 0, nil, errors.New("the server's handshake is malformed")
	}
	data = make([]byte, header.Length)
	_, err = io.ReadFull(r, data)
	return header.Kind, data, err
}

func optionError(kind uint32, export string, message []byte) error {
	cause := fmt.Sprintf("the server refused export %q with error %d", export, kind&^repError)
	switch kind {
	case repShutdown:
		cause = "the server is shutting down"
	case repNeedsTLS:
		return errors.New("the server requires TLS, which is not supported; tunnel plain NBD through SSH")
	case repUnknown:
		cause = fmt.Sprintf("the server has no export %q", export)
	case repPolicy:
		cause = fmt.Sprintf("the server forbids export %q", export)
	}
	if len(message) > 0 {
		return fmt.Errorf("%s: %.200q", cause, message)
	}
	return errors.New(cause)
}

func (o offer) validate(readOnly bool) error {
	switch {
	case o.size > math.MaxInt64-maxMinBlock:
		return fmt.Errorf("the export's size, %d bytes, is too large", o.size)
	case bits.OnesCount32(o.minBlock) != 1 || o.minBlock > maxMinBlock || o.maxBlock < max(o.minBlock, disk.SectorSize):
		return fmt.Errorf("the server's block limits, %d to %d bytes, cannot be kept", o.minBlock, o.maxBlock)
	case !readOnly && o.flags&exportFlush == 0:
		return errors.New("the export cannot flush, so nothing written to it would be safe; open it read-only")
	}
	return nil
}

func (o offer) limits() remote.Limits {
	// Requests are cut only between sectors, which must land whole.
	unit := int64(max(o.minBlock, disk.SectorSize))
	largest := int64(o.maxBlock) / unit * unit
	limits := remote.Limits{Align: int64(o.minBlock), MaxTransfer: min(largest, maxTransfer)}
	if o.flags&exportTrim != 0 {
		limits.MaxDiscard = min(largest, 1<<30)
	}
	return limits
}
