package transfer

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/inodefs/inodefs/fsys/transfer/internal/tar"
)

// ErrNotTar reports that OpenArchive was given something else.
var ErrNotTar = errors.New("not a tar, plain or compressed with gzip or zstd")

// emptyTarSize is the length to which tar(1) pads an end marker.
const emptyTarSize = 20 * tar.BlockSize

// A plainTar is a tar that can be read at any offset.
type plainTar struct {
	*io.SectionReader
	close func() error
}

func openPlainTar(ctx context.Context, r io.Reader) (*plainTar, error) {
	if section := restOfFile(r); section != nil {
		if isTar(bufio.NewReaderSize(io.NewSectionReader(section, 0, section.Size()), 2*emptyTarSize)) {
			return &plainTar{section, func() error { return nil }}, nil
		}
		r = section
	} else {
		piped, stop := interruptible(ctx, r)
		defer stop()
		r = piped
	}
	unpacked, err := decompress(bufio.NewReaderSize(r, chunkSize))
	if err != nil {
		return nil, err
	}
	defer func() { _ = unpacked.Close() }() // its errors came from Read
	buffered := bufio.NewReaderSize(unpacked, chunkSize)
	if !isTar(buffered) {
		if _, err := buffered.Peek(tar.BlockSize); err != nil && !errors.Is(err, io.EOF) {
			return nil, readError(err)
		}
		return nil, ErrNotTar
	}
	return spool(ctx, buffered)
}

// interruptible returns a reader of r whose reads end when ctx does, even if
// r is a pipe that has fallen silent.
func interruptible(ctx context.Context, r io.Reader) (_ io.Reader, stop func()) {
	out, in := io.Pipe()
	go func() {
		_, err := io.Copy(in, r)
		in.CloseWithError(err)
	}()
	unwatch := context.AfterFunc(ctx, func() { in.CloseWithError(context.Cause(ctx)) })
	return out, func() {
		unwatch()
		out.CloseWithError(nil)
	}
}

// restOfFile returns what is left to read of r, if it is a regular file.
func restOfFile(r io.Reader) *io.SectionReader {
	file, ok := r.(*os.File)
	if !ok {
		return nil
	}
	info, statErr := file.Stat()
	at, seekErr := file.Seek(0, io.SeekCurrent)
	if statErr != nil || seekErr != nil || !info.Mode().IsRegular() {
		return nil
	}
	return io.NewSectionReader(file, at, info.Size()-at)
}

// isTar looks for a header, or for a tar of nothing: zeros, and few of them.
func isTar(r *bufio.Reader) bool {
	beginning, _ := r.Peek(emptyTarSize + 1)
	return tar.Recognize(beginning) ||
		len(beginning) >= 2*tar.BlockSize && len(beginning) <= emptyTarSize && len(bytes.Trim(beginning, "\x00")) == 0
}

func decompress(r *bufio.Reader) (io.ReadCloser, error) {
	peeked, _ := r.Peek(tar.BlockSize)
	begins := func(magic string) bool { return strings.HasPrefix(string(peeked), magic) }
	switch {
	case tar.Recognize(peeked):
	case begins("\x1f\x8b"):
		unpacked, err := gzip.NewReader(r)
		return unpacked, readError(err)
	case begins("\x28\xb5\x2f\xfd"), begins("\x50\x2a\x4d\x18"): // a frame, or the one that pzstd puts first
		unpacked, err := zstd.NewReader(r)
		if err != nil {
			return nil, err
		}
		return unpacked.IOReadCloser(), nil
	case begins("\xfd7zXZ"):
		return nil, fmt.Errorf("%w; pipe it through 'xz -dc'", ErrNotTar)
	case begins("BZh"):
		return nil, fmt.Errorf("%w; pipe it through 'bzip2 -dc'", ErrNotTar)
	}
	return io.NopCloser(r), nil
}

// spool copies all of a stream, so that its checksum is verified too.
func spool(ctx context.Context, r io.Reader) (*plainTar, error) {
	noRoom := func(err error) error {
		return fmt.Errorf("unpacking it in %s: %w; set TMPDIR to another folder", os.TempDir(), bare(err))
	}
	file, err := os.CreateTemp("", "inodefs-*.tar")
	if err != nil {
		return nil, noRoom(err)
	}
	discard := file.Close
	if os.Remove(file.Name()) != nil { // not every host can while it is open
		discard = func() error { return cmp.Or(file.Close(), os.Remove(file.Name())) }
	}
	buffer := make([]byte, chunkSize)
	for size := int64(0); ; {
		n, readErr := r.Read(buffer)
		size += int64(n)
		switch _, err := file.Write(buffer[:n]); {
		case err != nil:
			return nil, cmp.Or(noRoom(err), discard())
		case errors.Is(readErr, io.EOF):
			return &plainTar{io.NewSectionReader(file, 0, size), discard}, nil
		case readErr != nil || ctx.Err() != nil:
			return nil, cmp.Or(context.Cause(ctx), readError(readErr), discard())
		}
	}
}

func readError(err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return tar.ErrCutShort
	}
	return err
}
