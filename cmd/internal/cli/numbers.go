package cli

import (
	"fmt"
	"math"
	"strconv"
)

// ParseID reads a user's or a group's number. The largest is none, since
// chown(2) takes it to mean no change.
func ParseID(text string) (id uint32, ok bool) {
	n, err := strconv.ParseUint(text, 10, 32)
	return uint32(n), err == nil && n != math.MaxUint32
}

// Count writes a number with its noun, as in "1 file" and "2 files".
func Count[T int | uint64](n T, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprint(n, " ", many)
}

// ParseWithin reads an argument that is a whole number in a range, which its
// error calls name.
func ParseWithin(name, text string, least, most int64) (int64, error) {
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil || n < least || n > most {
		return 0, Usagef("%s must be a whole number from %d to %d, not %q", name, least, most, text)
	}
	return n, nil
}
