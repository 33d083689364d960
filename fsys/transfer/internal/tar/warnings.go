package tar

import (
	"fmt"
	"slices"
	"strings"
)

// ownKeys are the records that make sense only for one member.
var ownKeys = []string{
	pathKey, linkKey, sizeKey, majorKey, minorKey,
	sparseMajorKey, sparseMinorKey, sparseNameKey, sparseRealSizeKey, sparseSizeKey, sparseMapKey,
}

// sharedKeys are the records, beside extended attributes, that a global header
// can give to every member.
var sharedKeys = []string{uidKey, gidKey, mtimeKey, atimeKey, labelKey, accessKey, defaultKey, nfs4Key}

// idleKeys are the records that say nothing that a copy keeps: owners are taken
// by number and names as bytes, the times of change and birth are the copy's own,
// and the rest describe the tar or repeat what it says elsewhere.
var idleKeys = []string{
	"uname", "gname", "charset", "hdrcharset", "ctime", "LIBARCHIVE.creationtime", "comment",
	"GNU.dumpdir", "GNU.sparse.numblocks", "GNU.volume.label", "LIBARCHIVE.pad", "LIBARCHIVE.symlinktype",
	"SCHILY.archtype", "SCHILY.dev", "SCHILY.ino", "SCHILY.nlink", //nolint:misspell // the key is spelled so
}

func understood(key string) bool {
	return slices.Contains(ownKeys, key) || slices.Contains(sharedKeys, key) || slices.Contains(idleKeys, key)
}

func shareable(key string) bool {
	return slices.Contains(sharedKeys, key) || strings.HasPrefix(key, xattrPrefix) || strings.HasPrefix(key, bsdXattrPrefix)
}

func unknownRecord(key, value string) string {
	if key == "SCHILY.fflags" {
		return fmt.Sprintf("the file flags %q are not kept", value)
	}
	return fmt.Sprintf("the record %s is not understood, and is ignored", key)
}

// A warning is one thing that a reader left out, of however many members.
type warning struct {
	text, first string
	members     int
}

func (r *Reader) warn(h *Header, format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	if _, met := r.warningOf[text]; !met {
		r.warningOf[text] = len(r.warnings)
		r.warnings = append(r.warnings, warning{text: text, first: h.Name})
	}
	r.warnings[r.warningOf[text]].members++
}

// Warnings tells what the members read so far hold that their Headers do not.
// Each kind of loss is told once, with the first member that it concerns.
func (r *Reader) Warnings() (all []error) {
	for _, w := range r.warnings {
		if w.members > 1 {
			w.first += fmt.Sprintf(" and %d more", w.members-1)
		}
		all = append(all, fmt.Errorf("%s: %s", w.first, w.text))
	}
	return all
}
