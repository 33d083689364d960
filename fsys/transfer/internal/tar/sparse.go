package tar

import (
	"errors"
	"io"
	"strconv"
	"strings"
)

// maxSpans bounds the pieces of one sparse file.
const maxSpans = 1 << 22

// The keys of GNU's sparse formats.
const (
	sparseMajorKey    = "GNU.sparse.major"
	sparseMinorKey    = "GNU.sparse.minor"
	sparseNameKey     = "GNU.sparse.name"
	sparseRealSizeKey = "GNU.sparse.realsize" // 1.0
	sparseSizeKey     = "GNU.sparse.size"     // 0.0 and 0.1
	sparseMapKey      = "GNU.sparse.map"      // 0.1
	sparseOffsetKey   = "GNU.sparse.offset"   // 0.0
	sparseLengthKey   = "GNU.sparse.numbytes" // 0.0
)

var errSparseMap = errors.New("the map of a sparse file is not valid")

// readSpans learns a regular file's size and where its data lies.
func (r *Reader) readSpans(h *Header, b *block, extended records) (err error) {
	var bounds []int64 // offset, length, offset, length...
	switch {
	case b[kindAt] == kindSparse:
		if h.Attr.Size, err = b.number(field{483, 12}); err == nil {
			bounds, err = r.readOldMap(b)
		}
	case extended[sparseMajorKey] == "1":
		if h.Attr.Size, err = extended.number(sparseRealSizeKey, -1); err == nil {
			bounds, err = r.readLeadingMap()
		}
	case extended[sparseSizeKey] != "":
		if h.Attr.Size, err = extended.number(sparseSizeKey, -1); err == nil {
			bounds, err = parseMap(extended[sparseMapKey])
		}
	case extended[sparseMajorKey] != "":
		return errSparseMap
	default:
		h.Attr.Size, bounds = r.left, []int64{0, r.left}
	}
	if err != nil {
		return err
	}
	end := int64(0)
	for ; len(bounds) >= 2; bounds = bounds[2:] {
		span := Span{bounds[0], bounds[1]}
		if span.Offset < end || span.Length < 0 || span.Offset > h.Attr.Size || span.Length > h.Attr.Size-span.Offset {
			return errSparseMap
		}
		if end = span.Offset + span.Length; span.Length > 0 {
			h.Spans = append(h.Spans, span)
		}
	}
	if len(bounds) != 0 || h.Attr.Size < 0 || DataSize(h.Spans) != r.left {
		return errSparseMap
	}
	return nil
}

// readOldMap reads the map of GNU's own format: four pairs of numbers in the
// header and 21 in each further block, then a byte that says if more follow.
func (r *Reader) readOldMap(b *block) (bounds []int64, err error) {
	const width = 12
	for at, end := 386, 482; len(bounds) <= 2*maxSpans; at, end = 0, 504 {
		for ; at < end && b[at] != 0; at += width {
			n, err := b.number(field{at, width})
			if err != nil {
				return nil, err
			}
			bounds = append(bounds, n)
		}
		if b[end] == 0 {
			return bounds, nil
		}
		b = new(block)
		if err := r.fill(b[:]); err != nil {
			return nil, err
		}
	}
	return nil, errSparseMap
}

// readLeadingMap reads the map of format 1.0, which takes the first blocks of
// the data: a count of spans and then their bounds, one number to a line.
func (r *Reader) readLeadingMap() ([]int64, error) {
	var numbers []int64
	var text string
	for len(numbers) == 0 || int64(len(numbers)) <= 2*numbers[0] {
		line, rest, whole := strings.Cut(text, "\n")
		if !whole {
			var b block
			if r.left < BlockSize || len(text) > BlockSize {
				return nil, errSparseMap
			}
			if _, err := io.ReadFull(r, b[:]); err != nil {
				return nil, err
			}
			text += string(b[:])
			continue
		}
		n, err := strconv.ParseInt(line, 10, 64)
		if numbers, text = append(numbers, n), rest; err != nil || n < 0 || numbers[0] > maxSpans {
			return nil, errSparseMap
		}
	}
	return numbers[1:], nil
}

func parseMap(text string) (bounds []int64, err error) {
	for word := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' }) {
		n, err := strconv.ParseInt(word, 10, 64)
		if err != nil {
			return nil, errSparseMap
		}
		bounds = append(bounds, n)
	}
	return bounds, nil
}

// leadingMap returns what readLeadingMap reads. GNU tar takes a file's size
// from its last span, so an empty one marks the end.
func leadingMap(spans []Span, size int64) []byte {
	text := strconv.AppendInt(nil, int64(len(spans)+1), 10)
	for _, span := range append(spans[:len(spans):len(spans)], Span{size, 0}) {
		text = strconv.AppendInt(append(text, '\n'), span.Offset, 10)
		text = strconv.AppendInt(append(text, '\n'), span.Length, 10)
	}
	text = append(text, '\n')
	return append(text, make([]byte, padding(int64(len(text))))...)
}
