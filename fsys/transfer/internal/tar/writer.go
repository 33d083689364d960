package tar

import (
	"errors"
	"fmt"
	"io"
	"path"
	"strconv"

	"github.com/inodefs/inodefs/fsys"
)

var errDataSize = errors.New("a tar member's data is not of the size that its header gives")

// A Writer writes the members of a stream in turn.
type Writer struct {
	stream io.Writer
	offset int64
	left   int64 // of the current member's data
}

// NewWriter writes to stream.
func NewWriter(stream io.Writer) *Writer { return &Writer{stream: stream} }

// Holds reports whether a tar can hold a file of this mode.
func Holds(mode fsys.Mode) bool { return kindOf(mode) != 0 }

func kindOf(mode fsys.Mode) byte {
	for kind, fileType := range fileTypes {
		if fileType == mode.Type() {
			return kind
		}
	}
	return 0
}

// WriteHeader begins a member. The bytes of its spans must follow. Its access
// time is left out, so that an unchanged tree gives the same stream.
func (w *Writer) WriteHeader(h *Header) error {
	b, extended := new(block), records{}
	name, link, size := h.Name, h.Target, DataSize(h.Spans)
	var sparseMap []byte
	b[kindAt] = kindOf(h.Attr.Mode)
	switch {
	case h.HardLink != "":
		b[kindAt], link = kindHardLink, h.HardLink
	case h.Attr.Mode.IsRegular() && size != h.Attr.Size:
		extended[sparseMajorKey], extended[sparseMinorKey] = "1", "0"
		extended[sparseNameKey] = name
		extended[sparseRealSizeKey] = strconv.FormatInt(h.Attr.Size, 10)
		// A reader that knows nothing of holes must not take this for the file.
		name = "GNUSparseFile.0/" + path.Base(name)
		name = name[:min(len(name), nameField.size)]
		sparseMap = leadingMap(h.Spans, h.Attr.Size)
		size += int64(len(sparseMap))
	}

	setText := func(f field, key, text string) {
		if copy(b.bytes(f), text) < len(text) {
			extended[key] = text
		}
	}
	setNumber := func(f field, key string, n int64) {
		if !b.setNumber(f, n) {
			extended[key] = strconv.FormatInt(n, 10)
		}
	}
	setText(nameField, pathKey, name)
	setText(linkField, linkKey, link)
	setNumber(uidField, uidKey, int64(h.Attr.UID))
	setNumber(gidField, gidKey, int64(h.Attr.GID))
	setNumber(sizeField, sizeKey, size)
	b.setNumber(modeField, int64(h.Attr.Mode&fsys.PermMask))
	b.setNumber(majorField, int64(h.Attr.Device.Major))
	b.setNumber(minorField, int64(h.Attr.Device.Minor))
	if !b.setNumber(mtimeField, h.Attr.Mtime.Unix()) || h.Attr.Mtime.Nanosecond() != 0 {
		extended[mtimeKey] = formatTime(h.Attr.Mtime)
	}
	extended.setXattrs(h.Xattrs)

	if err := w.writeExtended(extended); err != nil {
		return err
	}
	return w.begin(b, size, sparseMap)
}

func (w *Writer) writeExtended(extended records) error {
	if len(extended) == 0 {
		return nil
	}
	text := extended.encode()
	return w.beginExtended(int64(len(text)), text)
}

func (w *Writer) beginExtended(size int64, first []byte) error {
	b := new(block)
	copy(b.bytes(nameField), "PaxHeader")
	b[kindAt] = kindExtended
	b.setNumber(modeField, 0o644)
	b.setNumber(sizeField, size)
	return w.begin(b, size, first)
}

// begin writes a header for size bytes of data, and the first of them.
func (w *Writer) begin(b *block, size int64, first []byte) error {
	copy(b.bytes(magicField), ustarMagic)
	sum, _ := b.checksums()
	copy(b.bytes(checksumField), fmt.Sprintf("%06o\x00 ", sum))
	if err := w.putBlocks(b[:]); err != nil {
		return err
	}
	w.left = size
	_, err := w.Write(first)
	return err
}

// putBlocks ends the current member, and writes whole blocks after it.
func (w *Writer) putBlocks(p []byte) error {
	if w.left != 0 {
		return errDataSize
	}
	n, err := w.stream.Write(append(make([]byte, padding(w.offset)), p...))
	w.offset += int64(n)
	return err
}

// Write writes data of the current member.
func (w *Writer) Write(p []byte) (int, error) {
	if int64(len(p)) > w.left {
		return 0, errDataSize
	}
	n, err := w.stream.Write(p)
	w.offset, w.left = w.offset+int64(n), w.left-int64(n)
	return n, err
}

// Close writes the end marker. The stream stays open.
func (w *Writer) Close() error { return w.putBlocks(make([]byte, 2*BlockSize)) }

// Abandon leaves a stream that has begun within a member, since every tar takes
// one that ends between members for whole. Between members it adds an extended
// header without its records, which makes no file.
func (w *Writer) Abandon() error {
	if w.offset == 0 || w.left > 0 {
		return nil
	}
	return w.beginExtended(BlockSize, nil)
}
