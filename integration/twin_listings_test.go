//go:build linux

package integration

import (
	"fmt"
	"maps"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// listedNames is how many names come and go in a thread's directory: enough for
// several pages of the kernel's cache.
const listedNames = 500

// A listing is one pass over a thread's directory on the mount. No two filesystems
// agree on the order, nor on a name that changes meanwhile.
type listing struct {
	fd      int
	present map[string]bool // when it began
	changed map[string]bool // since then
	seen    map[string]int
}

func (l *listing) close() {
	if l != nil {
		_ = unix.Close(l.fd)
	}
}

func (c *caller) toggleName() {
	name := fmt.Sprint("name-", c.IntN(listedNames))
	path := filepath.Join(c.home(), name)
	if c.names[name] {
		c.do("remove "+name, func(s side) error { return unix.Unlink(c.path(s, path)) })
		delete(c.names, name)
	} else {
		c.do("make "+name, func(s side) error { return unix.Mknod(c.path(s, path), unix.S_IFREG, 0) })
		c.names[name] = true
	}
	for _, l := range c.listings {
		if l != nil {
			l.changed[name] = true
		}
	}
}

func (c *caller) beginListing() *listing {
	fd, err := unix.Open(c.path(onMount, c.home()), unix.O_RDONLY|unix.O_CLOEXEC, 0)
	c.must(err)
	return &listing{fd, maps.Clone(c.names), map[string]bool{}, map[string]int{}}
}

// listSome goes on with one of the listings, or gives it up.
func (c *caller) listSome() {
	i := c.IntN(len(c.listings))
	if c.listings[i] == nil {
		c.note("begin listing %d", i)
		c.listings[i] = c.beginListing()
	}
	c.note("go on with listing %d", i)
	if !c.list(c.listings[i], pick(c.Rand, 64, 3*kib, 6*kib, 32*kib)) || c.IntN(6) == 0 {
		c.listings[i].close()
		c.listings[i] = nil
	}
}

// list reads on, and reports whether there is more. At the end, each name that has
// not changed must have come once if it is there, and otherwise never.
func (c *caller) list(l *listing, size int) bool {
	buf := make([]byte, size)
	n, err := unix.Getdents(l.fd, buf)
	c.must(err)
	_, _, names := unix.ParseDirent(buf[:n], -1, nil)
	for _, name := range names {
		if l.seen[name]++; !l.changed[name] && (!l.present[name] || l.seen[name] > 1) {
			c.failf("%s is listed once too often", name)
		}
	}
	for name := range l.present {
		if n == 0 && !l.changed[name] && l.seen[name] == 0 {
			c.failf("%s is not listed", name)
		}
	}
	return n > 0
}
