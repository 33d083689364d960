package transfer

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"
	"os"

	"github.com/inodefs/inodefs/fsys/internal/raw"
	"github.com/inodefs/inodefs/fsys/transfer/internal/compressed"
	"github.com/inodefs/inodefs/fsys/transfer/internal/tar"
)

// ErrNotTar reports that OpenArchive was given something else.
var ErrNotTar = errors.New("not a tar, plain or compressed with gzip, bzip2, xz, zstd, lz4, lzma, lzip, lzop or compress")

// The warnings about how a tar ends.
var (
	errNoEnd       = errors.New("the tar has no end marker; its members are whole, but more may be missing")
	errAfterEnd    = errors.New("what follows the tar's end marker is left out; if it is more members, take them with 'bsdtar --ignore-zeros -cf - @FILE'")
	errAfterStream = errors.New("what follows the compressed stream is left out")
)

// emptyTarSize is the length to which tar(1) pads an end marker.
const emptyTarSize = 20 * tar.BlockSize

// unpack lists the tar in r, and leaves it where it can be read at any offset.
func (a *Archive) unpack(ctx context.Context, r io.Reader) error {
	if section := restOfFile(r); section != nil {
		if isTar(bufio.NewReaderSize(io.NewSectionReader(section, 0, section.Size()), 2*emptyTarSize)) {
			a.plain = section
			if err := a.list(ctx, section); err != nil {
				return err
			}
			return a.readRest(ctx, section)
		}
		r = section
	}
	piped, stop := interruptible(ctx, r)
	defer stop()
	in := bufio.NewReaderSize(piped, chunkSize)
	var decoder *compressed.Reader
	if beginning, _ := in.Peek(tar.BlockSize); !tar.Recognize(beginning) {
		decoder = compressed.NewReader(in)
	}
	if decoder == nil {
		return a.spoolAndList(ctx, in)
	}
	defer decoder.Close()
	defer stop() // first, since Close may wait for a read
	err := a.spoolAndList(ctx, bufio.NewReaderSize(decoder, chunkSize))
	if decoder.Trailing() {
		*a.warnings = append(*a.warnings, errAfterStream)
	}
	return err
}

// spoolAndList lists a stream as it comes, so that a damaged one stops at the
// damage, and nothing after the end marker takes up space.
func (a *Archive) spoolAndList(ctx context.Context, plain *bufio.Reader) (err error) {
	if !isTar(plain) {
		if _, err := plain.Peek(emptyTarSize); err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		return ErrNotTar
	}
	if a.spool, err = newSpool(ctx); err != nil {
		return err
	}
	a.plain = a.spool
	buffered := bufio.NewWriterSize(a.spool, chunkSize)
	err = a.list(ctx, io.TeeReader(plain, buffered))
	if err = cmp.Or(buffered.Flush(), err); err != nil {
		return err
	}
	return a.readRest(ctx, plain)
}

// readRest reads what follows the end marker, which should be zeros. It reads all
// of it, since a compressed stream has its checksum last.
func (a *Archive) readRest(ctx context.Context, rest io.Reader) error {
	buffer, blank := make([]byte, 64<<10), true
	for ctx.Err() == nil {
		n, err := rest.Read(buffer)
		if blank && !raw.AllZero(buffer[:n]) {
			*a.warnings, blank = append(*a.warnings, errAfterEnd), false
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
	return ctx.Err()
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
		len(beginning) >= 2*tar.BlockSize && len(beginning) <= emptyTarSize && raw.AllZero(beginning)
}
