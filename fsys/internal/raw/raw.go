// Package raw examines bytes as they are stored. It knows no format.
package raw

import "bytes"

var zeros [4096]byte

// AllZero reports whether b holds only zeros.
func AllZero(b []byte) bool {
	for len(b) > len(zeros) {
		if !bytes.Equal(b[:len(zeros)], zeros[:]) {
			return false
		}
		b = b[len(zeros):]
	}
	return bytes.Equal(b, zeros[:len(b)])
}

// UntilNUL returns the string in a field, which has no terminator if it is full.
func UntilNUL(field []byte) string {
	text, _, _ := bytes.Cut(field, []byte{0})
	return string(text)
}
