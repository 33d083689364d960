package main

import (
	"fmt"
	"path"
	"time"
	"unicode/utf8"

	"github.com/inodefs/inodefs/cmd/internal/listing"
	"github.com/inodefs/inodefs/fsys"
)

// A jsonEntry is a file as ls --json gives it.
type jsonEntry struct {
	Path      string `json:"path"`
	PathBytes []byte `json:"path_base64,omitempty"` // if the path is not UTF-8
	Name      string `json:"name"`
	Type      string `json:"type"`
	Mode      string `json:"mode"`
	Inode     uint64 `json:"inode"`
	Links     uint32 `json:"links"`
	UID       uint32 `json:"uid"`
	GID       uint32 `json:"gid"`
	Size      int64  `json:"size"`
	Modified  string `json:"modified"`

	Target      string `json:"target,omitempty"`
	TargetBytes []byte `json:"target_base64,omitempty"` // likewise
	Device      string `json:"device,omitempty"`
}

func newJSONEntry(where string, e listing.Entry) jsonEntry {
	a := e.Attr
	entry := jsonEntry{
		Path: where, PathBytes: unlessUTF8(where), Name: path.Base(e.Name),
		Type: listing.TypeName(a.Mode), Mode: fmt.Sprintf("%04o", uint32(a.Mode&fsys.PermMask)),
		Inode: uint64(a.Ino), Links: a.Links, UID: a.UID, GID: a.GID, Size: a.Size,
		Modified: a.Mtime.UTC().Format(time.RFC3339Nano),
		Target:   e.Target, TargetBytes: unlessUTF8(e.Target),
	}
	if kind := a.Mode.Type(); kind == fsys.TypeChar || kind == fsys.TypeBlock {
		entry.Device = fmt.Sprintf("%d:%d", a.Device.Major, a.Device.Minor)
	}
	return entry
}

// unlessUTF8 returns the bytes of a name that a JSON string cannot carry.
func unlessUTF8(name string) []byte {
	if utf8.ValidString(name) {
		return nil
	}
	return []byte(name)
}
