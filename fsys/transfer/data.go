package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"syscall"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys/internal/raw"
	"github.com/inodefs/inodefs/fsys/transfer/internal/tar"
)

const (
	blockSize = 4096    // the unit in which zeros become holes
	chunkSize = 1 << 20 // the most that is moved at once
)

var errShrank = fmt.Errorf("it shrank while it was being read: %w", syscall.EIO)

// A writeFunc takes the bytes of a file at an offset, and does not keep them.
type writeFunc func(p []byte, off int64) error

// data is a regular file's contents on their way to a sink.
type data struct {
	*contents
	copier *copier
	entry  *entry
}

// withData opens an entry's contents for as long as use runs.
func (c *copier) withData(e *entry, use func(*data) error) error {
	opened, err := e.open()
	if err != nil {
		return c.sourceError(e, err)
	}
	if opened.closer != nil {
		defer func() { _ = opened.closer.Close() }() // it was only read
	}
	if c.opts.FillHoles {
		opened = opened.filled(e.Size)
	}
	return use(&data{opened, c, e})
}

// writeSpans passes on the bytes of the spans in order, each write within one
// aligned chunk.
func (d *data) writeSpans(write writeFunc) error {
	c := d.copier
	for _, span := range d.spans {
		for off, end := span.Offset, span.Offset+span.Length; off < end; {
			if c.ctx.Err() != nil {
				return context.Cause(c.ctx)
			}
			p, err := d.next(min(end-off, chunkSize-off%chunkSize))
			if err != nil {
				return c.sourceError(d.entry, err)
			}
			if err := write(p, off); err != nil {
				return err
			}
			if c.opts.Progress != nil {
				c.opts.Progress(int64(len(p)))
			}
			off += int64(len(p))
		}
	}
	return nil
}

func (d *data) next(n int64) (p []byte, err error) {
	if d.reader == nil {
		p, d.bytes = d.bytes[:n], d.bytes[n:]
		return p, nil
	}
	p = d.copier.buffer[:n]
	return p, readFull(d.reader, p)
}

func readFull(r io.Reader, p []byte) error {
	_, err := io.ReadFull(r, p)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errShrank
	}
	return err
}

// writeTo is writeSpans, except that under Options.Epoch the writes depend on
// the file's bytes alone: one for each run of blocks, within a chunk, that are
// not all zero.
func (d *data) writeTo(write writeFunc) error {
	if d.copier.opts.Epoch.IsZero() {
		return d.writeSpans(write)
	}
	var gathered []byte // the current chunk, from its beginning
	var at int64        // where that is in the file
	flush := func() error {
		whole := min(disk.RoundUp(int64(len(gathered)), blockSize), d.entry.Size-at)
		return writeNonZero(append(gathered, make([]byte, whole-int64(len(gathered)))...), at, write)
	}
	err := d.writeSpans(func(p []byte, off int64) error {
		if off-at >= chunkSize {
			if err := flush(); err != nil {
				return err
			}
			gathered, at = gathered[:0], off-off%chunkSize
		}
		gathered = append(gathered, make([]byte, off-at-int64(len(gathered)))...)
		gathered = append(gathered, p...)
		return nil
	})
	if err != nil {
		return err
	}
	return flush()
}

func writeNonZero(p []byte, off int64, write writeFunc) error {
	for start := 0; start < len(p); {
		end := start
		for end < len(p) {
			block := p[end:min(end+blockSize, len(p))]
			if raw.AllZero(block) {
				break
			}
			end += len(block)
		}
		if end > start {
			if err := write(p[start:end], off+int64(start)); err != nil {
				return err
			}
		}
		start = end + blockSize
	}
	return nil
}

// findSpans maps a file of the given size with the two halves of lseek(2).
func findSpans(size int64, nextData, nextHole func(int64) (int64, error)) (spans []tar.Span, err error) {
	for end := int64(0); end < size; {
		start, err := nextData(end)
		if errors.Is(err, syscall.ENXIO) || err == nil && start >= size {
			break
		}
		if err != nil {
			return nil, err
		}
		hole, err := nextHole(start)
		if err != nil {
			return nil, err
		}
		if start < end || hole <= start {
			return nil, fmt.Errorf("its holes moved while it was being read: %w", syscall.EIO)
		}
		end = min(hole, size)
		spans = append(spans, tar.Span{Offset: start, Length: end - start})
	}
	return spans, nil
}

// A spanReader reads the spans of a file end to end.
type spanReader struct {
	file  io.ReaderAt
	spans []tar.Span
	done  int64 // of the first span
}

func (r *spanReader) Read(p []byte) (int, error) {
	if len(r.spans) == 0 {
		return 0, io.EOF
	}
	span := r.spans[0]
	n, err := r.file.ReadAt(p[:min(int64(len(p)), span.Length-r.done)], span.Offset+r.done)
	if r.done += int64(n); r.done == span.Length {
		r.spans, r.done = r.spans[1:], 0
	}
	return n, err
}
