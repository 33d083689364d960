package sftp

import (
	"fmt"
	"io/fs"
	"math"
	"time"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/fsys"
)

// The parts that attributes may have, in the order of their fields.
const (
	hasSize = 1 << iota
	hasOwner
	hasMode
	hasTimes
)

type attributes struct {
	parts        uint32
	size         int64
	uid, gid     uint32
	mode         fs.FileMode
	atime, mtime time.Time
}

// attributes reads what is always a request's last field, so it can leave the
// extensions unread.
func (r *request) attributes() attributes {
	a := attributes{parts: r.uint32()}
	if a.parts&hasSize != 0 {
		a.size = r.int64()
	}
	if a.parts&hasOwner != 0 {
		a.uid, a.gid = r.uint32(), r.uint32()
	}
	if a.parts&hasMode != 0 {
		a.mode = (fsys.Mode(r.uint32()) & fsys.PermMask).FileMode()
	}
	if a.parts&hasTimes != 0 {
		a.atime, a.mtime = time.Unix(int64(r.uint32()), 0), time.Unix(int64(r.uint32()), 0)
	}
	return a
}

func (a attributes) modeOr(usual fs.FileMode) fs.FileMode {
	if a.parts&hasMode == 0 {
		return usual
	}
	return a.mode
}

// A target is a file whose attributes can be set, by whichever means it was named.
type target struct {
	truncate func(int64) error
	chown    func(uid, gid int) error
	chmod    func(fs.FileMode) error
	chtimes  func(atime, mtime time.Time) error
}

// apply goes in an order in which no change undoes another: a new size or owner
// clears setuid, and a new size sets the time.
func (a attributes) apply(t target) (err error) {
	if a.parts&hasSize != 0 {
		err = t.truncate(a.size)
	}
	if err == nil && a.parts&hasOwner != 0 {
		err = t.chown(int(a.uid), int(a.gid))
	}
	if err == nil && a.parts&hasMode != 0 {
		err = t.chmod(a.mode)
	}
	if err == nil && a.parts&hasTimes != 0 {
		err = t.chtimes(a.atime, a.mtime)
	}
	return err
}

func (r *reply) attributes(info fs.FileInfo) {
	seconds := func(t time.Time) uint32 { return uint32(min(max(t.Unix(), 0), math.MaxUint32)) }
	a := fsys.AttrOf(info)
	r.uint32(hasSize | hasOwner | hasMode | hasTimes)
	r.uint64(uint64(a.Size))
	r.uint32(a.UID, a.GID, uint32(a.Mode), seconds(a.Atime), seconds(a.Mtime))
}

// longName returns the line that a client shows for ls -l, in the form that the
// protocol recommends and some clients parse. Only here is the name escaped.
func longName(info fs.FileInfo) string {
	a := fsys.AttrOf(info)
	layout := "Jan _2 15:04"
	if age := time.Since(a.Mtime); age < 0 || age > 182*24*time.Hour {
		layout = "Jan _2  2006"
	}
	return fmt.Sprintf("%v %4d %-8d %-8d %8d %s %s", a.Mode, a.Links, a.UID, a.GID, a.Size, a.Mtime.Format(layout), cli.Escape(info.Name()))
}
