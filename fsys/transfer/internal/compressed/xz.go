package compressed

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/mikelolasagasti/xz"
)

// xzHeadersSize holds the header of a stream and the longest that a block can have.
const xzHeadersSize = 12 + 1024

// openXZ reads all of in. The decoder takes padding itself, but only in fours.
func openXZ(in *bufio.Reader) (io.Reader, error) {
	if hasNewerFilter(in) {
		// The decoder's own state counts toward this limit too.
		return through("xz", fmt.Sprint("--memlimit-decompress=", maxWindow+1<<20))(in)
	}
	length, padded := 0, false
	stream, _ := xz.NewReader(readFunc(func(p []byte) (int, error) { // Read repeats the error
		n, err := in.Read(p)
		if errors.Is(err, io.EOF) && length%4 != 0 {
			n, err, padded = copy(p, "\x00"), nil, true
		}
		length += n
		return n, err
	}), maxWindow)
	return readFunc(func(p []byte) (int, error) {
		n, err := stream.Read(p)
		switch {
		case errors.Is(err, xz.ErrMemlimit):
			err = errWindow
		case errors.Is(err, xz.ErrBuf), padded && err != nil && !errors.Is(err, io.EOF):
			err = io.ErrUnexpectedEOF
		}
		return n, err
	}), nil
}

// hasNewerFilter reports whether the first block asks for a filter that the decoder
// lacks, such as those for ARM64 and RISC-V programs. With no room for a window,
// the decoder stops at the block's header either way.
func hasNewerFilter(in *bufio.Reader) bool {
	headers, _ := in.Peek(xzHeadersSize)
	stream, _ := xz.NewReader(bytes.NewReader(headers), 1) // Read repeats the error
	_, err := stream.Read(make([]byte, 1))
	return errors.Is(err, xz.ErrOptions)
}
