//go:build linux

package fusefs

import "github.com/inodefs/inodefs/fsys"

// A volume's position in a directory has 63 bits, and a 32-bit program has room
// for 31. The kernel does not say who is asking, and shares one cached listing
// among all, so everyone gets a cookie of 31 bits in place of the position:
//
//	00 and 29 bits   a small position, as it is
//	01 and 29 bits   any other, by a table that the directory's record keeps
//	1 and 30 bits    the high bits of a position whose low ones are zero
//
// The engine's positions are nearly all of the last sort: in a directory of a
// million names, about 500 need the table.
const (
	tableCookie = 1 << 29
	roundCookie = 1 << 30
	roundShift  = 33
)

// cookies is the table of one directory.
type cookies struct {
	byPosition map[uint64]uint64
	positions  map[uint64]uint64
	spare      uint64 // no cookie below this is free
}

// of returns a position's cookie. It prefers one that has the position's high bits,
// or a little less, so that a cookie which outlives the table still leads to a place
// just before its own. A name or two may then come again, and none is missed.
func (c *cookies) of(position uint64) uint64 {
	if cookie, ok := c.byPosition[position]; ok {
		return cookie
	}
	const tries = 16
	cookie := tableCookie | position>>(roundShift+1)
	for least := max(cookie-tries, tableCookie); cookie > least && c.positions[cookie] != 0; {
		cookie--
	}
	for ; c.positions[cookie] != 0; c.spare++ {
		cookie = tableCookie | c.spare
	}
	c.byPosition[position], c.positions[cookie] = cookie, position
	return cookie
}

func (t *inodeTable) cookie(dir fsys.Ino, position uint64) (cookie uint64) {
	switch {
	case position < tableCookie:
		return position
	case position%(1<<roundShift) == 0:
		return roundCookie | position>>roundShift
	}
	t.change(dir, func(c *cached) {
		if c.cookies == nil {
			c.cookies = &cookies{byPosition: map[uint64]uint64{}, positions: map[uint64]uint64{}}
		}
		cookie = c.cookies.of(position)
	})
	return cookie
}

// position is the reverse of cookie. It reports false for a number that is none.
func (t *inodeTable) position(dir fsys.Ino, cookie uint64) (position uint64, ok bool) {
	switch {
	case cookie < tableCookie:
		return cookie, true
	case cookie >= roundCookie:
		return (cookie - roundCookie) << roundShift, cookie < 2*roundCookie
	}
	position = max((cookie-tableCookie)<<(roundShift+1), afterDots)
	t.change(dir, func(c *cached) {
		if c.cookies != nil && c.cookies.positions[cookie] != 0 {
			position = c.cookies.positions[cookie]
		}
	})
	return position, true
}

// afterDots is where the engine's first name may be.
const afterDots = 2
