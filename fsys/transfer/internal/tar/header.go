// Package tar reads and writes tar streams without expanding their holes.
//
// It exists because archive/tar cannot write a sparse file, and reads one only
// as its zeros, which takes hours for a file that takes no space.
//
// A [Reader] takes the V7, ustar, GNU and pax formats, with GNU's four sparse
// encodings, and allocates no more than a bounded multiple of what it has read.
// A [Writer] makes pax, with GNU's sparse format 1.0. Names are passed on as
// they are: whoever uses one must vet it.
package tar

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/raw"
)

// BlockSize is the unit of a tar stream.
const BlockSize = 512

// A Header describes one member of a stream.
type Header struct {
	Name     string
	Attr     fsys.Attr // its Mode, UID, GID, Size, Device, Mtime and Atime
	Target   string    // of a symbolic link
	HardLink string    // if set, the member is one more name of this earlier one
	Xattrs   map[string][]byte
	Spans    []Span // a regular file's data, in order; the rest of it is holes
}

// A Span is a range of a file's bytes.
type Span struct{ Offset, Length int64 }

// DataSize returns the number of bytes in some spans.
func DataSize(spans []Span) (size int64) {
	for _, span := range spans {
		size += span.Length
	}
	return size
}

// A block is a header as it lies in the stream.
type block [BlockSize]byte

// A field is a place in a block.
type field struct{ at, size int }

var (
	nameField     = field{0, 100}
	modeField     = field{100, 8}
	uidField      = field{108, 8}
	gidField      = field{116, 8}
	sizeField     = field{124, 12}
	mtimeField    = field{136, 12}
	checksumField = field{148, 8}
	linkField     = field{157, 100}
	magicField    = field{257, 8}
	majorField    = field{329, 8}
	minorField    = field{337, 8}
	prefixField   = field{345, 155}
)

const (
	kindAt     = 156
	ustarMagic = "ustar\x0000"
)

// The kinds of member that are not in fileTypes.
const (
	kindOldRegular      = 0
	kindHardLink        = '1'
	kindContiguous      = '7'
	kindSolarisACL      = 'A'
	kindDumpDir         = 'D'
	kindLongLink        = 'K'
	kindLongName        = 'L'
	kindContinued       = 'M'
	kindSparse          = 'S'
	kindLabel           = 'V'
	kindSolarisExtended = 'X'
	kindGlobal          = 'g'
	kindExtended        = 'x'
)

var fileTypes = map[byte]fsys.Mode{
	'0': fsys.TypeRegular,
	'2': fsys.TypeSymlink,
	'3': fsys.TypeChar,
	'4': fsys.TypeBlock,
	'5': fsys.TypeDir,
	'6': fsys.TypeFIFO,
}

var errNumber = errors.New("a number cannot be read")

// Recognize reports whether a stream that begins with these bytes is a tar.
func Recognize(beginning []byte) bool {
	return len(beginning) >= BlockSize && (*block)(beginning).valid()
}

func (b *block) bytes(f field) []byte { return b[f.at : f.at+f.size] }

func (b *block) text(f field) string { return raw.UntilNUL(b.bytes(f)) }

// name returns the name that the block itself holds. GNU's own format has
// another magic, and times where ustar has the prefix.
func (b *block) name() string {
	if prefix := b.text(prefixField); prefix != "" && b.text(magicField) == "ustar" {
		return prefix + "/" + b.text(nameField)
	}
	return b.text(nameField)
}

// number reads a field in octal, or in GNU's base 256 if its first bit is set.
func (b *block) number(f field) (int64, error) {
	p := b.bytes(f)
	if p[0]&0x80 != 0 {
		n := int64(int8(p[0]<<1) >> 1)
		for _, digit := range p[1:] {
			if n<<8>>8 != n {
				return 0, errNumber
			}
			n = n<<8 | int64(digit)
		}
		return n, nil
	}
	digits := bytes.Trim(p, " \x00")
	if len(digits) == 0 {
		return 0, nil
	}
	n, err := strconv.ParseUint(string(digits), 8, 63)
	if err != nil {
		return 0, errNumber
	}
	return int64(n), nil
}

// setNumber writes a field, in base 256 if octal cannot hold the value, and
// reports whether octal could.
func (b *block) setNumber(f field, n int64) bool {
	p := b.bytes(f)
	if n >= 0 && n < 1<<(3*(f.size-1)) {
		copy(p, fmt.Sprintf("%0*o\x00", f.size-1, n))
		return true
	}
	for i := len(p) - 1; i >= 0; i, n = i-1, n>>8 {
		p[i] = byte(n)
	}
	p[0] |= 0x80
	return false
}

// checksums returns the block's sum, and the one that old programs got by
// taking its bytes as signed.
func (b *block) checksums() (unsigned, signed int64) {
	for i, c := range b {
		if i >= checksumField.at && i < checksumField.at+checksumField.size {
			c = ' '
		}
		unsigned, signed = unsigned+int64(c), signed+int64(int8(c))
	}
	return unsigned, signed
}

func (b *block) valid() bool {
	stored, err := b.number(checksumField)
	unsigned, signed := b.checksums()
	return err == nil && (stored == unsigned || stored == signed)
}

// padding returns the number of bytes that bring size up to whole blocks.
func padding(size int64) int64 { return -size & (BlockSize - 1) }
