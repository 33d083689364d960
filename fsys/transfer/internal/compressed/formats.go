package compressed

import (
	"bufio"
	"compress/bzip2"
	"errors"
	"io"
	"slices"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
)

// A format is a kind of compressed stream.
type format struct {
	name   string
	magics []string

	// open returns a reader of one or more whole streams. At its io.EOF, it has
	// taken from in nothing that follows them, except perhaps padding.
	open func(in *bufio.Reader) (io.Reader, error)
}

var formats = []format{
	{"gzip", []string{"\x1f\x8b"}, openGzip},
	{"bzip2", []string{"BZh"}, openBzip2},
	{"xz", []string{"\xfd7zXZ\x00"}, openXZ},
	{"zstd", zstdMagics(), openZstd},
	{"lz4", []string{"\x04\x22\x4d\x18"}, openLZ4},
	{"legacy lz4", []string{"\x02\x21\x4c\x18"}, through("lz4")},
	{"lzma", []string{"\x5d\x00\x00"}, openLZMA},
	{"lzip", []string{"LZIP\x01"}, openLzip},
	{"compress", []string{"\x1f\x9d"}, through("gzip")},
	{"lzop", []string{"\x89LZO"}, through("lzop")},
}

func (f *format) begins(in *bufio.Reader) bool {
	return slices.ContainsFunc(f.magics, func(magic string) bool {
		ahead, _ := in.Peek(len(magic))
		return string(ahead) == magic
	})
}

func openGzip(in *bufio.Reader) (io.Reader, error) {
	stream, err := gzip.NewReader(in)
	if err != nil {
		return nil, err
	}
	stream.Multistream(false)
	return stream, nil
}

func openBzip2(in *bufio.Reader) (io.Reader, error) {
	ahead := &lookahead{in: in, margin: len("BZ")}
	return ahead.until(bzip2.StructuralError("bad magic value in continuation file"), bzip2.NewReader(ahead)), nil
}

func openLZ4(in *bufio.Reader) (io.Reader, error) {
	ahead := &lookahead{in: in, margin: 4}
	return ahead.until(lz4.ErrInvalidFrame, lz4.NewReader(ahead)), nil
}

// zstdMagics returns how a frame of data begins, and each of the sixteen kinds of
// frame that a decoder skips. pzstd puts one of those first.
func zstdMagics() []string {
	magics := []string{"\x28\xb5\x2f\xfd"}
	for kind := range byte(16) {
		magics = append(magics, string([]byte{0x50 + kind, 0x2a, 0x4d, 0x18}))
	}
	return magics
}

func openZstd(in *bufio.Reader) (io.Reader, error) {
	ahead := &lookahead{in: in, margin: 4}
	// Without concurrency the decoder has no goroutine, and needs no closing.
	stream, err := zstd.NewReader(ahead, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow))
	if err != nil {
		return nil, err
	}
	return ahead.until(zstd.ErrMagicMismatch, readFunc(func(p []byte) (int, error) {
		n, err := stream.Read(p)
		if errors.Is(err, zstd.ErrWindowSizeExceeded) || errors.Is(err, zstd.ErrDecoderSizeExceeded) {
			err = errWindow
		}
		return n, err
	})), nil
}

type readFunc func([]byte) (int, error)

func (f readFunc) Read(p []byte) (int, error) { return f(p) }
