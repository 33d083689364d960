// Package raw rounds sizes to units of storage, and tests bytes as they are stored.
//
// It knows no format. Sizes must not be negative, nor overflow when a unit is
// added to them.
package raw

import "bytes"

// DivideUp returns how many units it takes to hold n.
func DivideUp[T int64 | uint64](n, unit T) T { return (n + unit - 1) / unit }

// RoundUp returns the least multiple of unit that is at least n.
func RoundUp[T int64 | uint64](n, unit T) T { return DivideUp(n, unit) * unit }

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
