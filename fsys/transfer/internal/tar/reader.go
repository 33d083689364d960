package tar

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/raw"
)

// maxExtension bounds the extended headers and long names of one member.
const maxExtension = 16 << 20

// maxGlobal bounds the records of global headers, which every member gets.
const maxGlobal = 8 << 10

var (
	// ErrCutShort reports a stream that stops before its end marker.
	ErrCutShort = errors.New("the tar is cut short")

	// ErrNoEnd is the ErrCutShort of a stream that stops after a whole member.
	ErrNoEnd = fmt.Errorf("%w", ErrCutShort)

	errContinued = errors.New("this volume continues a file from another; extract all volumes with tar -M")
)

// A Reader reads the members of a stream in turn.
type Reader struct {
	stream io.Reader
	offset int64 // in the stream
	left   int64 // of the current member's data
	global records

	warnings  []warning
	warningOf map[string]int // by its text, the index in warnings
}

// NewReader reads from stream, and never past its end marker. If stream is an
// io.Seeker, data that is not wanted is not read.
func NewReader(stream io.Reader) *Reader {
	return &Reader{stream: stream, global: records{}, warningOf: map[string]int{}}
}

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
		if len(extended) > 0 && (errors.Is(err, ErrNoEnd) || errors.Is(err, io.EOF)) {
			return nil, ErrCutShort // a member has begun
		}
		if err != nil {
			return nil, err
		}
		at := r.offset - BlockSize
		var h *Header
		switch b[kindAt] {
		case kindLabel:
		case kindContinued:
			err = errContinued
		case kindSolarisACL: // without it the next member might be open to more users
			err = errors.New("it is an ACL of Solaris; convert the tar with 'bsdtar -cf - @FILE'")
		case kindExtended, kindSolarisExtended, kindGlobal, kindLongName, kindLongLink:
			room -= r.left
			err = r.readExtension(b, extended, room)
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
	at := r.offset
	if err := r.fill(b[:]); errors.Is(err, ErrCutShort) && *b == (block{}) {
		return nil, ErrNoEnd
	} else if err != nil {
		return nil, err
	}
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

func (r *Reader) readExtension(b *block, into records, room int64) error {
	if room < 0 {
		return errors.New("its extensions are too long")
	}
	text, err := io.ReadAll(r)
	if err != nil {
		return err
	}
	switch b[kindAt] {
	case kindLongName:
		into.setDefault(pathKey, raw.UntilNUL(text))
	case kindLongLink:
		into.setDefault(linkKey, raw.UntilNUL(text))
	case kindGlobal:
		return r.readGlobal(string(text))
	default:
		// Only bsdtar gives the header itself such a name.
		if err = into.parse(string(text)); strings.Contains("/"+b.name(), "/PaxHeader/") {
			into.mendBSDTimes()
		}
	}
	return err
}

func (r *Reader) readGlobal(text string) error {
	given := records{}
	if err := given.parse(text); err != nil {
		return err
	}
	if given[continuedKey] != "" {
		return errContinued
	}
	room := maxGlobal - r.global.size()
	for _, key := range slices.Sorted(maps.Keys(given)) {
		if slices.Contains(idleKeys, key) {
			continue
		}
		if old, set := r.global[key]; set {
			room += len(key) + len(old)
			delete(r.global, key)
		}
		if size := len(key) + len(given[key]); size <= room && shareable(key) {
			r.global[key], room = given[key], room-size
		} else {
			r.warn(&Header{Name: "a global header"}, "the record %s is not applied to the members", key)
		}
	}
	return nil
}

func (r *Reader) readMember(b *block, extended records) (*Header, error) {
	h := &Header{Name: extended.text(sparseNameKey, extended.text(pathKey, b.name()))}
	if err := readAttr(&h.Attr, b, extended); err != nil {
		return nil, err
	}
	size, err := extended.number(sizeKey, r.left)
	if err != nil || !r.setLeft(size) {
		return nil, errNumber
	}
	r.readAttributes(h, extended)

	kind, link := b[kindAt], extended.text(linkKey, b.text(linkField))
	fileType := fileTypes[kind]
	switch {
	case kind == kindHardLink && link == "":
		return nil, fmt.Errorf("%s is a hard link to no name", h.Name)
	case kind == kindHardLink:
		h.HardLink = link
	case kind == kindDumpDir:
		h.Attr.Mode |= fsys.TypeDir
		return h, nil
	case fileType == fsys.TypeSymlink:
		h.Target = link
	case fileType != 0 && fileType != fsys.TypeRegular:
	case strings.HasSuffix(h.Name, "/"): // which is how the first tars marked a directory
		fileType = fsys.TypeDir
	default:
		if fileType == 0 && kind != kindOldRegular && kind != kindContiguous && kind != kindSparse {
			r.warn(h, "the kind of member %q is unknown, and is taken for a regular file", kind)
		}
		h.Attr.Mode |= fsys.TypeRegular
		return h, r.readSpans(h, b, extended)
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
		attr.Device.Major = uint32(number(majorField, majorKey, 0, math.MaxUint32))
		attr.Device.Minor = uint32(number(minorField, minorKey, 0, math.MaxUint32))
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

// skip reads at least the last of the bytes, since a seek can pass the end.
func (r *Reader) skip(n int64) error {
	r.offset += n
	if seeker, ok := r.stream.(io.Seeker); ok && n > 1 {
		if _, err := seeker.Seek(n-1, io.SeekCurrent); err == nil {
			n = 1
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
