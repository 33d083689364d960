package transfer

import (
	"bytes"
	"io"

	"github.com/inodefs/inodefs/fsys/transfer/internal/tar"
)

// filled returns the contents of a file of the given size as one span, with zeros
// where it has holes.
func (c *contents) filled(size int64) *contents {
	if tar.DataSize(c.spans) == size {
		return c
	}
	data := c.reader
	if data == nil {
		data = bytes.NewReader(c.bytes)
	}
	var parts []io.Reader
	var end int64
	for _, span := range c.spans {
		parts = append(parts, io.LimitReader(zeros{}, span.Offset-end), &exactReader{data, span.Length})
		end = span.Offset + span.Length
	}
	parts = append(parts, io.LimitReader(zeros{}, size-end))
	return &contents{spans: []tar.Span{{Length: size}}, reader: io.MultiReader(parts...), closer: c.closer}
}

type zeros struct{}

func (zeros) Read(p []byte) (int, error) {
	clear(p)
	return len(p), nil
}

// An exactReader reads one span. Unlike a LimitReader it fails if the span is cut
// short, or the zeros that follow would take its place.
type exactReader struct {
	data io.Reader
	left int64
}

func (r *exactReader) Read(p []byte) (int, error) {
	if r.left == 0 {
		return 0, io.EOF
	}
	p = p[:min(int64(len(p)), r.left)]
	if err := readFull(r.data, p); err != nil {
		return 0, err
	}
	r.left -= int64(len(p))
	return len(p), nil
}
