package acl

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"os/user"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
)

// noID is the id of an entry that names nobody, or somebody who is unknown.
const noID = math.MaxUint32

// classes gives the tags of each class of entry, without and with an id.
var classes = []struct {
	word         string
	plain, named uint16
}{
	{"user", layout.ACLUserObj, layout.ACLUser},
	{"group", layout.ACLGroupObj, layout.ACLGroup},
	{"mask", layout.ACLMask, 0},
	{"other", layout.ACLOther, 0},
}

// String returns the list as getfacl -n shows it.
func (l List) String() string {
	var text strings.Builder
	for _, e := range l {
		perm := [8]string{"---", "--x", "-w-", "-wx", "r--", "r-x", "rw-", "rwx"}[e.Perm]
		for _, class := range classes {
			switch e.Tag {
			case class.plain:
				fmt.Fprintf(&text, "%s::%s\n", class.word, perm)
			case class.named:
				fmt.Fprintf(&text, "%s:%d:%s\n", class.word, e.ID, perm)
			}
		}
	}
	return text.String()
}

// Parse reads the text of an ACL. An entry that has a name but no id gets the id
// that the name has on this host. If it has none, the entry is returned among the
// strangers, as "user NAME" or "group NAME", and the list is narrowed without it.
func Parse(text string) (list List, strangers []string, err error) {
	for _, line := range lines(text) {
		e, who, err := parseEntry(line)
		if err != nil {
			return nil, nil, err
		}
		if list = append(list, e); isStranger(e) {
			strangers = append(strangers, who)
		}
	}
	slices.SortStableFunc(list, func(a, b entry) int { return cmp.Or(cmp.Compare(a.Tag, b.Tag), cmp.Compare(a.ID, b.ID)) })
	if Decode(list.Encode()) == nil {
		return nil, nil, errors.New("an entry is missing or repeated")
	}
	return list.without(isStranger), strangers, nil
}

func isStranger(e entry) bool { return e.named() && e.ID == noID }

// comment is what getfacl puts on a line of its own or after an entry. Without the
// space before it, "#" may be part of a name.
var comment = regexp.MustCompile(`(?m)(^|[ \t]|:[-rwx]{3})#[^\n]*`)

// lines splits a text into entries, which GNU tar ends with newlines and bsdtar
// separates with commas.
func lines(text string) (entries []string) {
	for line := range strings.FieldsFuncSeq(comment.ReplaceAllString(text, "$1"), func(r rune) bool { return r == ',' || r == '\n' }) {
		if line = strings.TrimSpace(line); line != "" {
			entries = append(entries, line)
		}
	}
	return entries
}

// parseEntry reads "CLASS:WHO:PERM", to which bsdtar adds ":ID". A class that
// names nobody may also be written "CLASS:PERM".
func parseEntry(line string) (_ entry, who string, _ error) {
	parts := strings.Split(line, ":")
	for _, class := range classes {
		if parts[0] != class.word && parts[0] != class.word[:1] {
			continue
		}
		if len(parts) == 2 && class.named == 0 {
			parts = []string{parts[0], "", parts[1]}
		}
		if len(parts) < 3 || strings.Trim(parts[2], "rwx- \t") != "" {
			break
		}
		if parts[1] == "" || class.named == 0 {
			return entry{class.plain, permOf(parts[2]), noID}, "", nil
		}
		who = unescape(parts[1])
		if len(parts) > 3 {
			who = parts[3]
		}
		return entry{class.named, permOf(parts[2]), lookUp(class.named, who)}, class.word + " " + who, nil
	}
	return entry{}, "", fmt.Errorf("%q is not an entry", line)
}

func permOf(letters string) (perm uint16) {
	for bit, letter := range "xwr" {
		if strings.ContainsRune(letters, letter) {
			perm |= 1 << bit
		}
	}
	return perm
}

// escape is how getfacl and GNU tar write a backslash or a separator in a name.
var escape = regexp.MustCompile(`\\(\\|[0-3][0-7]{2})`)

func unescape(name string) string {
	return escape.ReplaceAllStringFunc(name, func(code string) string {
		b, _, _, _ := strconv.UnquoteChar(code, 0) // the pattern admits only what is valid
		return string([]byte{byte(b)})
	})
}

// lookUp reads a number, or finds a user or group of this host, or returns noID.
func lookUp(tag uint16, who string) uint32 {
	if id, err := strconv.ParseUint(who, 10, 32); err == nil {
		return uint32(id)
	}
	if tag == layout.ACLUser {
		if found, err := user.Lookup(who); err == nil {
			who = found.Uid
		}
	} else if found, err := user.LookupGroup(who); err == nil {
		who = found.Gid
	}
	if id, err := strconv.ParseUint(who, 10, 32); err == nil {
		return uint32(id)
	}
	return noID
}

// Denied returns the permissions that a mode must lack if it is to give nobody
// more than an NFSv4 ACL did. Each entry is "WHO:PERM:FLAGS:TYPE", where WHO is
// "owner@", "group@", "everyone@", "user:NAME" or "group:NAME".
func Denied(nfs4 string) (denied fsys.Mode) {
	for _, line := range lines(nfs4) {
		parts := strings.Split(line, ":")
		if !strings.HasSuffix(parts[0], "@") {
			parts = parts[1:]
		}
		if len(parts) >= 4 && parts[3] == "deny" && parts[0] != "owner@" {
			denied |= fsys.Mode(permOf(parts[1])) * 0o011
		}
	}
	return denied
}
