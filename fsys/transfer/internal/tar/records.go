package tar

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
)

// records are the keys and values of pax extended headers.
type records map[string]string

const (
	pathKey  = "path"
	linkKey  = "linkpath"
	sizeKey  = "size"
	uidKey   = "uid"
	gidKey   = "gid"
	mtimeKey = "mtime"
	atimeKey = "atime"
	majorKey = "SCHILY.devmajor"
	minorKey = "SCHILY.devminor"

	// continuedKey is in a global header of each volume that begins within a file.
	continuedKey = "GNU.volume.filename"
)

// parse adds the records of one header, each "LENGTH KEY=VALUE\n".
func (r records) parse(text string) error {
	var sparseMap []string // format 0.0 repeats two keys; gathered, they are format 0.1
	for text = strings.TrimRight(text, "\x00"); text != ""; {
		digits, _, _ := strings.Cut(text, " ")
		length, err := strconv.Atoi(digits)
		if err != nil || length < len(digits)+2 || length > len(text) || text[length-1] != '\n' {
			return errors.New("an extended record is not valid")
		}
		key, value, _ := strings.Cut(text[len(digits)+1:length-1], "=")
		if key == sparseOffsetKey || key == sparseLengthKey {
			sparseMap = append(sparseMap, value)
		} else if key != "" {
			r[key] = value
		}
		text = text[length:]
	}
	if sparseMap != nil {
		r[sparseMapKey] = strings.Join(sparseMap, ",")
	}
	return nil
}

func (r records) encode() []byte {
	var text []byte
	for _, key := range slices.Sorted(maps.Keys(r)) {
		rest := len(key) + len(r[key]) + len(" =\n")
		length := rest + len(strconv.Itoa(rest+len(strconv.Itoa(rest)))) // it counts its own digits
		text = fmt.Appendf(text, "%d %s=%s\n", length, key, r[key])
	}
	return text
}

// size returns the bytes in all keys and values.
func (r records) size() (n int) {
	for key, value := range r {
		n += len(key) + len(value)
	}
	return n
}

func (r records) setDefault(key, value string) {
	if _, set := r[key]; !set {
		r[key] = value
	}
}

func (r records) text(key, otherwise string) string {
	if r[key] == "" {
		return otherwise
	}
	return r[key]
}

func (r records) number(key string, otherwise int64) (int64, error) {
	if r[key] == "" {
		return otherwise, nil
	}
	n, err := strconv.ParseInt(r[key], 10, 64)
	if err != nil {
		return 0, errNumber
	}
	return n, nil
}

func (r records) time(key string, otherwise time.Time) (time.Time, error) {
	if r[key] == "" {
		return otherwise, nil
	}
	return parseTime(r[key])
}

// parseTime reads a decimal number of seconds.
func parseTime(text string) (time.Time, error) {
	whole, fraction, _ := strings.Cut(text, ".")
	sec, secErr := strconv.ParseInt(whole, 10, 64)
	nsec, nsecErr := strconv.ParseUint((fraction + "000000000")[:9], 10, 32)
	switch {
	case secErr != nil || nsecErr != nil:
		return time.Time{}, errNumber
	case whole[0] == '-':
		return time.Unix(sec, -int64(nsec)), nil
	}
	return time.Unix(sec, int64(nsec)), nil
}

// mendBSDTimes corrects the times before 1970 in a header that bsdtar wrote. It
// writes the second and then the nanoseconds after it, so "-2.25" for -1.75.
func (r records) mendBSDTimes() {
	for _, key := range []string{mtimeKey, atimeKey} {
		whole, fraction, _ := strings.Cut(r[key], ".")
		sec, secErr := strconv.ParseInt(whole, 10, 64)
		after, afterErr := parseTime("0." + fraction)
		if secErr == nil && afterErr == nil && sec < 0 {
			r[key] = formatTime(time.Unix(sec, int64(after.Nanosecond())))
		}
	}
}

func formatTime(t time.Time) string {
	if sec, nsec := t.Unix(), t.Nanosecond(); sec < 0 && nsec > 0 {
		return fmt.Sprintf("-%d.%09d", -(sec + 1), 1e9-nsec)
	}
	return fmt.Sprintf("%d.%09d", t.Unix(), t.Nanosecond())
}
