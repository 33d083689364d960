// Package xts is the cipher that LUKS calls aes-xts-plain64.
//
// Each block of 16 bytes is encrypted by itself, under a tweak that follows from
// its place: the encrypted number of its sector, doubled once for each block
// before it in that sector. So any run of blocks can be read or written without
// the rest of its sector.
package xts

import (
	"crypto/aes"
	"fmt"
)

const (
	// BlockSize is the unit of offsets and lengths.
	BlockSize = aes.BlockSize

	// MaxSector is the size of the largest sector.
	MaxSector = 4096

	// numberUnit is what sectors are numbered in, whatever their size.
	numberUnit = 512
)

// A Cipher encrypts a run of sectors. It is safe for concurrent use.
type Cipher struct {
	keys   keys
	sector int64
	first  uint64
}

// keys are the two keys of XTS, in the form that one implementation needs.
type keys interface {
	// start returns the tweak of the first block of a sector.
	start(number uint64) tweak

	// These take blocks of one sector, and the tweak of the first of them.
	encrypt(dst, src []byte, t tweak)
	decrypt(dst, src []byte, t tweak)
}

// A tweak is an element of GF(2^128), laid out as it is in a block.
type tweak struct{ low, high uint64 }

func (t tweak) doubled() tweak {
	return tweak{t.low<<1 ^ 0x87&uint64(int64(t.high)>>63), t.high<<1 | t.low>>63}
}

// ValidKeySize reports whether a key of so many bytes is two keys of AES.
func ValidKeySize(size int) bool { return size == 32 || size == 48 || size == 64 }

// ValidSectorSize reports whether LUKS allows sectors of so many bytes.
func ValidSectorSize(size int64) bool {
	return size >= numberUnit && size <= MaxSector && size&(size-1) == 0
}

// New returns the cipher for sectors of the given size, of which the one at offset
// zero has the number first.
func New(key []byte, sector int64, first uint64) (*Cipher, error) {
	if !ValidKeySize(len(key)) || !ValidSectorSize(sector) {
		return nil, fmt.Errorf("XTS has no key of %d bytes for sectors of %d", len(key), sector)
	}
	keys, err := fastestKeys(key)
	return &Cipher{keys, sector, first}, err
}

// Encrypt encrypts src, which belongs at off, into dst. The two are the same
// bytes or do not overlap. off and len(src) are multiples of BlockSize.
func (c *Cipher) Encrypt(dst, src []byte, off int64) { c.each(c.keys.encrypt, dst, src, off) }

// Decrypt undoes Encrypt.
func (c *Cipher) Decrypt(dst, src []byte, off int64) { c.each(c.keys.decrypt, dst, src, off) }

func (c *Cipher) each(crypt func(dst, src []byte, t tweak), dst, src []byte, off int64) {
	if (off|int64(len(src)))%BlockSize != 0 {
		panic("xts: not whole blocks")
	}
	for len(src) > 0 {
		within := off & (c.sector - 1)
		t := c.keys.start(c.first + uint64(off-within)/numberUnit)
		for range within / BlockSize {
			t = t.doubled()
		}
		n := min(int64(len(src)), c.sector-within)
		crypt(dst[:n], src[:n], t)
		dst, src, off = dst[n:], src[n:], off+n
	}
}
