package compressed

import (
	"bufio"
	"errors"
	"io"
)

// A lookahead feeds a decoder that goes on from stream to stream, and finds the
// end of the last only by reading a magic number that is wrong. It keeps that
// many bytes in the input's buffer, to give them back. At the end of the input it
// makes up that many zeros, so whole streams always end in the same way, and any
// other end means that the last was cut short.
type lookahead struct {
	in     *bufio.Reader
	margin int // the length of the magic number
	held   int // bytes that the decoder has had, and that are still in the buffer
	madeUp int
}

func (l *lookahead) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	if _, err := l.in.Peek(l.held + 1); errors.Is(err, io.EOF) && l.madeUp < l.margin {
		l.madeUp++
		return copy(p, "\x00"), nil
	} else if err != nil {
		return 0, err
	}
	ahead, _ := l.in.Peek(l.in.Buffered())
	n := copy(p, ahead[l.held:])
	dropped, _ := l.in.Discard(max(l.held+n-l.margin, 0))
	l.held += n - dropped
	return n, nil
}

// ReadByte keeps a decoder from putting a buffer of its own in between.
func (l *lookahead) ReadByte() (byte, error) {
	var b [1]byte
	_, err := l.Read(b[:])
	return b[0], err
}

// until returns what the decoder gives, with io.EOF for its error wrongMagic.
func (l *lookahead) until(wrongMagic error, decoder io.Reader) io.Reader {
	return readFunc(func(p []byte) (int, error) {
		n, err := decoder.Read(p)
		switch {
		case errors.Is(err, wrongMagic):
			_, _ = l.in.Discard(l.madeUp) // for each zero made up, a byte held was the stream's own
			err = io.EOF
		case err != nil && l.madeUp > 0:
			err = io.ErrUnexpectedEOF
		}
		return n, err
	})
}
