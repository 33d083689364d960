package tar

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math"
	"os/user"
	"slices"
	"strconv"
	"strings"

	"github.com/inodefs/inodefs/disk/layout"
)

// aclKeys gives the record that holds each as text.
var aclKeys = map[string]string{layout.ACLAccess: "SCHILY.acl.access", layout.ACLDefault: "SCHILY.acl.default"}

// As an attribute, an ACL is a 32-bit version and then its entries in order.
const (
	aclHeaderSize  = 4
	aclEntrySize   = 8
	minimalACLSize = aclHeaderSize + 3*aclEntrySize // says no more than the mode
)

type aclEntry struct {
	Tag, Perm uint16
	ID        uint32
}

// aclClasses gives the tags of each class of entry, without and with an id.
var aclClasses = []struct {
	word         string
	plain, named uint16
}{
	{"user", layout.ACLUserObj, layout.ACLUser},
	{"group", layout.ACLGroupObj, layout.ACLGroup},
	{"mask", layout.ACLMask, 0},
	{"other", layout.ACLOther, 0},
}

// formatACL returns an ACL as getfacl -n shows it.
func formatACL(value []byte) string {
	var text strings.Builder
	entries := make([]aclEntry, max(len(value)-aclHeaderSize, 0)/aclEntrySize)
	if len(entries) > 0 {
		_, _ = binary.Decode(value[aclHeaderSize:], binary.LittleEndian, entries) // sized to fit
	}
	for _, e := range entries {
		perm := [8]string{"---", "--x", "-w-", "-wx", "r--", "r-x", "rw-", "rwx"}[e.Perm&7]
		for _, class := range aclClasses {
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

func parseACL(text string) ([]byte, error) {
	var entries []aclEntry
	for line := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' || r == '\n' }) {
		line, _, _ = strings.Cut(line, "#")
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		entry, err := parseACLEntry(line)
		if err != nil {
			return nil, fmt.Errorf("ACL entry %q: %w", line, err)
		}
		entries = append(entries, entry)
	}
	slices.SortFunc(entries, func(a, b aclEntry) int {
		return cmp.Or(cmp.Compare(a.Tag, b.Tag), cmp.Compare(a.ID, b.ID))
	})
	return binary.Append(binary.LittleEndian.AppendUint32(nil, layout.ACLVersion), binary.LittleEndian, entries)
}

// parseACLEntry reads "CLASS:WHO:PERM", to which some writers add ":ID".
func parseACLEntry(line string) (aclEntry, error) {
	parts := strings.Split(line, ":")
	for _, class := range aclClasses {
		if len(parts) < 3 || parts[0] != class.word && parts[0] != class.word[:1] {
			continue
		}
		entry := aclEntry{Tag: class.plain, ID: math.MaxUint32}
		for bit, letter := range "xwr" {
			if strings.ContainsRune(parts[2], letter) {
				entry.Perm |= 1 << bit
			}
		}
		if parts[1] == "" || class.named == 0 {
			return entry, nil
		}
		who := parts[1]
		if len(parts) > 3 {
			who = parts[3]
		}
		id, err := lookUpID(class.word, who)
		entry.Tag, entry.ID = class.named, id
		return entry, err
	}
	return aclEntry{}, strconv.ErrSyntax
}

// lookUpID reads a number, or finds a user or group of this host.
func lookUpID(class, who string) (uint32, error) {
	if id, err := strconv.ParseUint(who, 10, 32); err == nil {
		return uint32(id), nil
	}
	if class == "user" {
		if found, err := user.Lookup(who); err == nil {
			who = found.Uid
		}
	} else if found, err := user.LookupGroup(who); err == nil {
		who = found.Gid
	}
	id, err := strconv.ParseUint(who, 10, 32)
	if err != nil {
		return 0, fmt.Errorf("this host has no such %s; make the tar with --xattrs, which keeps the ids", class)
	}
	return uint32(id), nil
}
