package volumetest

import (
	"fmt"
	"strings"
	"time"

	"github.com/inodefs/inodefs/fsys"
)

// Populate fills an empty volume of at least 4 MiB with a tree that has every
// type of file and uses every structure of the format: contents in the inode,
// in one extent and in a tree of them; holes and reserved blocks; directories
// and sets of attributes both tiny and of several blocks; long names, targets
// and values. It does not sync.
func Populate(p Paths) {
	p.T.Helper()
	populateContents(p)
	populateNames(p)
	populateAttributes(p)
}

func populateContents(p Paths) {
	p.Mkdir("files")
	p.WriteFile("files/empty", nil)
	p.WriteFile("files/tiny", []byte("fits in its inode\n"))
	p.WriteFile("files/block", Bytes(1, BlockSize))
	p.WriteFile("files/plain", Bytes(2, 9*BlockSize+123))

	sparse := p.WriteFile("files/sparse", Bytes(3, 100))
	p.Write(sparse, Bytes(4, 5000), 1<<33+17)
	p.Truncate(sparse, 1<<40)

	reserved := p.WriteFile("files/reserved", nil)
	p.Must(p.Allocate(reserved, 0, 6*BlockSize, 0))
	p.Write(reserved, Bytes(5, BlockSize), 2*BlockSize)
	p.Must(p.Allocate(reserved, 8*BlockSize, 2*BlockSize, fsys.AllocateKeepSize))

	// More extents than one block holds, most of them reserved so that few
	// blocks need writing.
	fragmented := p.WriteFile("files/fragmented", nil)
	for i := range int64(200) {
		if i%20 == 0 {
			p.Write(fragmented, Bytes(uint64(100+i), BlockSize), 2*i*BlockSize)
		} else {
			p.Must(p.Allocate(fragmented, 2*i*BlockSize, BlockSize, 0))
		}
	}
}

func populateNames(p Paths) {
	p.Mkdir("empty")
	for _, dir := range []string{"a", "a/b", "a/b/c"} {
		p.Mkdir(dir)
	}
	p.WriteFile("a/b/c/deep", Bytes(6, 6000))
	p.HardLink("a/b/c/deep", "a/link")
	p.WriteFile("a/caf\xe9 \n\\", []byte("not UTF-8"))
	p.WriteFile("a/"+strings.Repeat("n", fsys.MaxName), []byte("longest name"))

	p.Mkdir("wide")
	for i := range 60 {
		p.WriteFile(fmt.Sprintf("wide/%03d-%s", i, strings.Repeat("w", 180)), Bytes(uint64(1000+i), i))
	}

	p.Mkdir("special")
	p.Symlink("../files/plain", "special/short")
	p.Symlink(strings.Repeat("long/", fsys.MaxTarget/5), "special/long")
	p.Make("special/fifo", fsys.Spec{Mode: fsys.TypeFIFO | 0o600})
	p.Make("special/socket", fsys.Spec{Mode: fsys.TypeSocket | 0o755})
	p.Make("special/char", fsys.Spec{Mode: fsys.TypeChar | 0o666, Device: fsys.DeviceNumber{Major: 1, Minor: 3}})
	p.Make("special/block", fsys.Spec{Mode: fsys.TypeBlock | 0o660, Device: fsys.DeviceNumber{Major: 259, Minor: 70000}})
}

func populateAttributes(p Paths) {
	shared := p.Make("shared", fsys.Spec{Mode: fsys.TypeDir | fsys.SetGID | fsys.Sticky | 0o775, UID: 1000, GID: 100})
	p.Must(p.SetXattr(shared, DefaultACL, ACL("u::rwx,u:1001:rw-,g::r-x,m::rwx,o::---"), 0))
	p.WriteFile("shared/inherits", []byte("an ACL and a group"))

	p.Mkdir("attrs")
	p.Must(p.SetXattr(p.WriteFile("attrs/small", nil), "user.k", []byte("v"), 0))
	p.Must(p.SetXattr(p.WriteFile("attrs/large", Bytes(7, 5000)), "trusted.large", Bytes(8, fsys.MaxXattrValue), 0))
	many := p.WriteFile("attrs/many", []byte("many"))
	for i := range 40 {
		p.Must(p.SetXattr(many, fmt.Sprintf("user.%02d", i), Bytes(uint64(2000+i), 10*i), 0))
	}
	p.Change(p.WriteFile("attrs/extremes", []byte("#!/bin/sh\n")), fsys.Change{
		Fields: fsys.ChangeMode | fsys.ChangeUID | fsys.ChangeGID | fsys.ChangeAtime | fsys.ChangeMtime,
		Mode:   fsys.SetUID | 0o755,
		UID:    1<<32 - 2,
		GID:    1 << 31,
		Atime:  time.Date(2400, 1, 2, 3, 4, 5, 999_999_999, time.UTC),
		Mtime:  time.Date(1901, 1, 2, 3, 4, 5, 1, time.UTC),
	})
}
