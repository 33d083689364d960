package tar

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/inodefs/inodefs/disk/layout"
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

	xattrPrefix = "SCHILY.xattr."
)

// A key cannot hold "=", so GNU tar escapes it in the name of an attribute.
var (
	escapeKey   = strings.NewReplacer("%", "%25", "=", "%3D")
	unescapeKey = strings.NewReplacer("%25", "%", "%3D", "=")
)

// parse adds the records of one header, each "LENGTH KEY=VALUE\n".
func (r records) parse(text string) error {
	var sparseMap []string // format 0.0 repeats two keys; gathered, they are format 0.1
	for text != "" {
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

// time reads a decimal number of seconds.
func (r records) time(key string, otherwise time.Time) (time.Time, error) {
	if r[key] == "" {
		return otherwise, nil
	}
	whole, fraction, _ := strings.Cut(r[key], ".")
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

func formatTime(t time.Time) string {
	if sec, nsec := t.Unix(), t.Nanosecond(); sec < 0 && nsec > 0 {
		return fmt.Sprintf("-%d.%09d", -(sec + 1), 1e9-nsec)
	}
	return fmt.Sprintf("%d.%09d", t.Unix(), t.Nanosecond())
}

// xattrs returns the extended attributes, ACLs among them. An ACL's text counts
// only in the absence of the attribute itself, since it may hold names for ids.
func (r records) xattrs() (map[string][]byte, error) {
	var xattrs map[string][]byte
	add := func(name string, value []byte) {
		if xattrs == nil {
			xattrs = map[string][]byte{}
		}
		xattrs[name] = value
	}
	for key, value := range r {
		if name, ok := strings.CutPrefix(key, xattrPrefix); ok {
			add(unescapeKey.Replace(name), []byte(value))
		}
	}
	for name, key := range aclKeys {
		if r[key] == "" || xattrs[name] != nil {
			continue
		}
		acl, err := parseACL(r[key])
		if err != nil {
			return nil, err
		}
		if name == layout.ACLDefault || len(acl) > minimalACLSize {
			add(name, acl)
		}
	}
	return xattrs, nil
}

// setXattrs records each ACL in both ways, since GNU tar reads one for --acls
// and the other for --xattrs.
func (r records) setXattrs(xattrs map[string][]byte) {
	for name, value := range xattrs {
		r[xattrPrefix+escapeKey.Replace(name)] = string(value)
		if key, ok := aclKeys[name]; ok {
			r[key] = formatACL(value)
		}
	}
}
