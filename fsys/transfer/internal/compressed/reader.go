// Package compressed reads the compressions that GNU tar and bsdtar write.
//
// An input is one or more streams of one format. Zeros may follow any of them,
// since a tar pads what it writes to a pipe or a tape to whole records. Every
// checksum is verified, and an input that stops within a stream never gives
// io.EOF or io.ErrUnexpectedEOF, so a caller cannot take it for a short tar. The
// exceptions are compress and legacy lz4, which mark no end.
package compressed

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
)

// maxWindow bounds the history that a decoder holds in memory. A stream's
// header chooses the size, so a few bytes could otherwise take gigabytes.
const maxWindow = 512 << 20

var errWindow = fmt.Errorf("it needs a window of more than %d MiB", maxWindow>>20)

// A Reader gives the bytes that were compressed.
type Reader struct {
	in       *bufio.Reader
	format   *format
	stream   io.Reader // nil before a stream has been opened
	err      error     // final
	trailing bool
}

// NewReader returns a reader of in, or nil if in begins with no known format.
func NewReader(in *bufio.Reader) *Reader {
	for i := range formats {
		if formats[i].begins(in) {
			return &Reader{in: in, format: &formats[i]}
		}
	}
	return nil
}

func (r *Reader) Read(p []byte) (n int, _ error) {
	for n == 0 && len(p) > 0 && r.err == nil {
		var err error
		if r.stream == nil {
			r.stream, err = r.format.open(r.in)
		} else if n, err = r.stream.Read(p); errors.Is(err, io.EOF) {
			r.Close()
			r.err, err = r.findStream(), nil
		}
		if err != nil {
			r.err = r.explain(err)
		}
	}
	return n, r.err
}

// findStream passes over padding. The error is io.EOF if no stream follows.
func (r *Reader) findStream() error {
	for {
		if _, err := r.in.Peek(1); err != nil {
			return err
		}
		ahead, _ := r.in.Peek(r.in.Buffered())
		rest := bytes.TrimLeft(ahead, "\x00")
		_, _ = r.in.Discard(len(ahead) - len(rest)) // they are in the buffer
		if len(rest) == 0 {
			continue
		}
		if r.trailing = !r.format.begins(r.in); r.trailing {
			return io.EOF
		}
		return nil
	}
}

func (r *Reader) explain(err error) error {
	switch name := r.format.name; {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("the %s stream is cut short", name)
	case errors.Is(err, errWindow):
		return fmt.Errorf("the %s stream: %w; unpack it first, and give the plain tar", name, err)
	default:
		return fmt.Errorf("the %s stream: %w", name, err)
	}
}

// Trailing reports, once Read has returned io.EOF, whether the input went on
// with something that is neither padding nor a stream.
func (r *Reader) Trailing() bool { return r.trailing }

// Close releases the decoder. It may wait for a read of the input to return.
func (r *Reader) Close() {
	if closer, ok := r.stream.(io.Closer); ok {
		_ = closer.Close() // its errors came from Read
	}
	r.stream = nil
}
