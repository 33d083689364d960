package tar

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"strings"
	"time"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/raw"
)

// maxExtension bounds the extended headers and long names of one member.
const maxExtension = 16 << 20

// ErrCutShort reports a stream that stops before its end marker.
var ErrCutShort = errors.New("the tar is cut short")

// A Reader reads the members of a stream in turn.
type Reader struct {
	stream io.Reader
	offset int64 // in the stream
	left   int64 // of the current member's data
	global records
}

// NewReader reads from stream, and never past its end marker. If stream is an
// io.Seeker, data that is not wanted is not read.
func NewReader(stream io.Reader) *Reader { return &Reader{stream: stream} }

// Offset returns the position in the stream. Just after Next, that is where
// the bytes of the member's spans lie, end to end.
func (r *Reader) Offset() int64 { return r.offset }

// Read reads the bytes of the current member's spans.
func (r *Reader) Read(p []byte) (int, error) {
	if r.left == 0 {
		return 0, io.EOF
	}
	p = p[:min(int64(len(p)), r.left)]
	if err := r.fill(p); err != nil {
		return 0, err
	}
	r.left -= int64(len(p))
	return len(p), nil
}

// Next moves to the next member. After the last, the error is io.EOF.
func (r *Reader) Next() (*Header, error) {
	extended, room := records{}, int64(maxExtension)
	for {
		b, err := r.nextBlock()
		if err != nil {
			return nil, err
		}
		at := r.offset - BlockSize
		var h *Header
		switch b[kindAt] {
		case kindLabel:
		case kindExtended, kindGlobal, kindLongName, kindLongLink:
			room -= r.left
			err = r.readExtension(b[kindAt], extended, room)
		default:
			for key, value := range r.global {
				extended.setDefault(key, value)
			}
			h, err = r.readMember(b, extended)
		}
		if err != nil && !errors.Is(err, ErrCutShort) {
			err = fmt.Errorf("the tar's header at byte %d: %w", at, err)
		}
		if err != nil || h != nil {
			return h, err
		}
	}
}

// nextBlock skips what is left of the current member, and reads a header.
func (r *Reader) nextBlock() (*block, error) {
	if err := r.skip(r.left + padding(r.offset+r.left)); err != nil {
		return nil, err
	}
	r.left = 0
	b := new(block)
	if err := r.fill(b[:]); err != nil {
		return nil, err
	}
	at := r.offset - BlockSize
	if *b == (block{}) {
		// The end marker is two blocks of zeros, though some writers stop at one.
		if err := r.fill(b[:]); err != nil && !errors.Is(err, ErrCutShort) {
			return nil, err
		}
		if *b == (block{}) {
			return nil, io.EOF
		}
	} else if size, err := b.number(sizeField); err == nil && b.valid() && r.setLeft(size) {
		return b, nil
	}
	return nil, fmt.Errorf("the tar is damaged: no header at byte %d", at)
}

func (r *Reader) setLeft(size int64) bool {
	if size < 0 || size > math.MaxInt64/2 {
		return false
	}
	r.left = size
	return true
}

func (r *Reader) readExtension(kind byte, into records, room int64) error {
	if room < 0 {
		return errors.New("its extensions are too long")
	}
	text, err := io.ReadAll(r)
	if err != nil {
		return err
	}
	switch kind {
	case kindLongName:
		into.setDefault(pathKey, raw.UntilNUL(text))
	case kindLongLink:
		into.setDefault(linkKey, raw.UntilNUL(text))
	case kindExtended:
		return into.parse(string(text))
	case kindGlobal:
		all := records{}
		maps.Copy(all, r.global)
		err = all.parse(string(text))
		maps.DeleteFunc(all, func(key, _ string) bool {
			return key != uidKey && key != gidKey && key != mtimeKey && key != atimeKey
		})
		r.global = all
	}
	return err
}

func (r *Reader) readMember(b *block, extended records) (*Header, error) {
	h := &Header{Name: b.text(nameField)}
	if prefix := b.text(prefixField); prefix != "" && string(b.bytes(magicField)) == ustarMagic {
		h.Name = prefix + "/" + h.Name
	}
	h.Name = extended.text(sparseNameKey, extended.text(pathKey, h.Name))
	if err := readAttr(&h.Attr, b, extended); err != nil {
		return nil, err
	}
	size, err := extended.number(sizeKey, r.left)
	if err != nil || !r.setLeft(size) {
		return nil, errNumber
	}
	if h.Xattrs, err = extended.xattrs(); err != nil {
		return nil, err
	}

	kind, link := b[kindAt], extended.text(linkKey, b.text(linkField))
	fileType := fileTypes[kind]
	switch {
	case kind == kindHardLink && link != "":
		h.HardLink = link
	case kind == kindDumpDir, kind == kindOldRegular && strings.HasSuffix(h.Name, "/"):
		h.Attr.Mode |= fsys.TypeDir
		return h, nil
	case fileType == fsys.TypeRegular, kind == kindOldRegular, kind == kindContiguous, kind == kindSparse:
		h.Attr.Mode |= fsys.TypeRegular
		return h, r.readSpans(h, b, extended)
	case fileType == fsys.TypeSymlink:
		h.Target = link
	case fileType == 0:
		return nil, fmt.Errorf("%s is of the unknown kind %q", h.Name, kind)
	}
	h.Attr.Mode |= fileType
	r.left = 0 // these kinds have no data, whatever their size says
	return h, nil
}

func readAttr(attr *fsys.Attr, b *block, extended records) error {
	var failure error
	number := func(f field, key string, least, most int64) int64 {
		n, err := b.number(f)
		if err == nil {
			n, err = extended.number(key, n)
		}
		if err != nil || n < least || n > most {
			failure = errNumber
		}
		return n
	}
	attr.Mode = fsys.Mode(number(modeField, "", 0, math.MaxUint32)) & fsys.PermMask
	attr.UID = uint32(number(uidField, uidKey, 0, math.MaxUint32))
	attr.GID = uint32(number(gidField, gidKey, 0, math.MaxUint32))
	if t := fileTypes[b[kindAt]]; t == fsys.TypeChar || t == fsys.TypeBlock {
		attr.Device.Major = uint32(number(majorField, "SCHILY.devmajor", 0, math.MaxUint32))
		attr.Device.Minor = uint32(number(minorField, "SCHILY.devminor", 0, math.MaxUint32))
	}
	mtime, err := extended.time(mtimeKey, time.Unix(number(mtimeField, "", math.MinInt64, math.MaxInt64), 0))
	if err != nil {
		return err
	}
	attr.Mtime = mtime
	if attr.Atime, err = extended.time(atimeKey, mtime); err != nil {
		return err
	}
	return failure
}

func (r *Reader) fill(p []byte) error {
	n, err := io.ReadFull(r.stream, p)
	r.offset += int64(n)
	return cutShort(err)
}

func (r *Reader) skip(n int64) error {
	r.offset += n
	if seeker, ok := r.stream.(io.Seeker); ok {
		if _, err := seeker.Seek(n, io.SeekCurrent); err == nil {
			return nil
		}
	}
	_, err := io.CopyN(io.Discard, r.stream, n)
	return cutShort(err)
}

func cutShort(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return ErrCutShort
	}
	return err
}
