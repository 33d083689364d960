package compressed

import (
	"bufio"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"math"

	"github.com/ulikunitz/xz/lzma"
)

// An lzma stream has a byte of properties, a 32-bit window and a 64-bit size. An
// lzip stream holds the same coding between a header and a trailer of its own.
const (
	lzipHeaderSize  = 6    // magic, version, window
	lzipTrailerSize = 20   // CRC-32 and size of the data, size of the stream
	lzipProperties  = 0x5d // the only ones that it uses
)

func openLZMA(in *bufio.Reader) (io.Reader, error) {
	header := make([]byte, lzma.HeaderLen)
	if _, err := io.ReadFull(in, header); err != nil {
		return nil, err
	}
	return decodeLZMA(header, in)
}

func decodeLZMA(header []byte, in *bufio.Reader) (io.Reader, error) {
	source := &headed{header: header, in: in}
	stream, err := lzma.ReaderConfig{DictCap: maxWindow}.NewReader(source)
	if _, large := errors.AsType[*lzma.ErrDictSize](err); large {
		return nil, errWindow
	} else if err != nil {
		return nil, err
	}
	return readFunc(func(p []byte) (int, error) {
		n, err := stream.Read(p)
		if source.err != nil {
			err = source.err
		}
		return n, err
	}), nil
}

// headed gives the decoder a header, which it reads whole, and then the coded
// bytes, which it reads singly.
type headed struct {
	header []byte
	in     *bufio.Reader
	err    error // kept here, since the decoder may take the input's end for the stream's
}

func (h *headed) Read(p []byte) (int, error) { return copy(p, h.header), nil }

func (h *headed) ReadByte() (byte, error) {
	b, err := h.in.ReadByte()
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	if err != nil {
		h.err = err
	}
	return b, err
}

func openLzip(in *bufio.Reader) (io.Reader, error) {
	var own [lzipHeaderSize]byte
	if _, err := io.ReadFull(in, own[:]); err != nil {
		return nil, err
	}
	// The window is a power of two, less some sixteenths of that.
	window := uint32(1) << (own[5] & 31)
	window -= window / 16 * uint32(own[5]>>5)
	le := binary.LittleEndian
	stream, err := decodeLZMA(le.AppendUint64(le.AppendUint32([]byte{lzipProperties}, window), math.MaxUint64), in)
	if err != nil {
		return nil, err
	}
	sum, size := uint32(0), uint64(0)
	return readFunc(func(p []byte) (int, error) {
		n, err := stream.Read(p)
		sum, size = crc32.Update(sum, crc32.IEEETable, p[:n]), size+uint64(n)
		if !errors.Is(err, io.EOF) {
			return n, err
		}
		var trailer [lzipTrailerSize]byte
		if _, err := io.ReadFull(in, trailer[:]); errors.Is(err, io.EOF) {
			return n, io.ErrUnexpectedEOF
		} else if err != nil {
			return n, err
		}
		if le.Uint32(trailer[:]) != sum || le.Uint64(trailer[4:]) != size {
			return n, errors.New("its checksum is wrong")
		}
		return n, io.EOF
	}), nil
}
