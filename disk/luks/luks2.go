package luks

import (
	"bytes"
	"cmp"
	"encoding/json"

	"github.com/inodefs/inodefs/disk"
)

// luks2 is a LUKS2 header. It is kept twice, one copy straight after the other, and
// the areas of the key slots follow. A copy is a binary block and then metadata in
// JSON, padded with zeros. Numbers are big-endian.
//
//	0 magic  6 version  8 the copy's size  16 sequence number  24 label  72 hash
//	104 salt  168 UUID  208 subsystem  256 the copy's offset  448 checksum of the copy
type luks2 struct {
	block []byte
	json  []byte

	behind []int64 // the offset of a copy that is damaged or older
}

const (
	blockSize   = 4096
	minCopySize = 16 << 10
	maxCopySize = 4 << 20

	newHash = "sha256"
)

func (l *luks2) copySize() int64  { return int64(be.Uint64(l.block[8:])) }
func (l *luks2) sequence() uint64 { return be.Uint64(l.block[16:]) }
func (l *luks2) uuid() string     { return text(l.block[168:208]) }

func magicAt(off int64) string {
	if off == 0 {
		return magic
	}
	return secondMagic
}

// newLUKS2 returns a header that has no key yet.
func newLUKS2(sector int64, d digest) *luks2 {
	l := &luks2{block: make([]byte, blockSize), json: newMetadata(sector, d)}
	be.PutUint16(l.block[versionOffset:], 2)
	be.PutUint64(l.block[8:], minCopySize)
	copy(l.block[72:], newHash)
	copy(l.block[168:], randomUUID())
	return l
}

// readLUKS2 returns the newer of the copies that are whole, or nil.
func readLUKS2(dev disk.Device) *luks2 {
	first := readCopy(dev, 0)
	if first == nil {
		for off := int64(minCopySize); off <= maxCopySize; off *= 2 {
			if second := readCopy(dev, off); second != nil {
				second.behind = []int64{0}
				return second
			}
		}
		return nil
	}
	switch second := readCopy(dev, first.copySize()); {
	case second == nil || second.sequence() < first.sequence():
		first.behind = []int64{first.copySize()}
	case second.sequence() > first.sequence():
		second.behind = []int64{0}
		return second
	}
	return first
}

// readCopy returns nil unless a whole copy can be read at off.
func readCopy(dev disk.Device, off int64) *luks2 {
	l := &luks2{block: make([]byte, blockSize)}
	if _, err := dev.ReadAt(l.block, off); err != nil {
		return nil
	}
	size := l.copySize()
	switch {
	case !bytes.HasPrefix(l.block, []byte(magicAt(off))), be.Uint16(l.block[versionOffset:]) != 2,
		size < minCopySize, size > maxCopySize, size&(size-1) != 0,
		off != 0 && off != size, be.Uint64(l.block[256:]) != uint64(off):
		return nil
	}
	whole := make([]byte, size)
	if _, err := dev.ReadAt(whole, off); err != nil {
		return nil
	}
	if l.json = []byte(text(whole[blockSize:])); !seal(whole) || !bytes.Equal(whole[:blockSize], l.block) || !json.Valid(l.json) {
		return nil
	}
	return l
}

// seal sets the checksum of a copy, and reports whether its hash is a known one.
func seal(whole []byte) bool {
	newHash, known := hashes[text(whole[72:104])]
	if known {
		h := newHash()
		clear(whole[448:512])
		h.Write(whole)
		copy(whole[448:], h.Sum(nil))
	}
	return known
}

// write writes copies one at a time, each durably before the next.
func (l *luks2) write(dev disk.Device, offsets ...int64) error {
	for _, off := range offsets {
		whole := make([]byte, l.copySize())
		copy(whole, l.block)
		copy(whole[blockSize:], l.json)
		copy(whole, magicAt(off))
		copy(whole[104:], random(64))
		be.PutUint64(whole[256:], uint64(off))
		seal(whole)
		if err := put(dev, whole, off); err != nil {
			return err
		}
	}
	return nil
}

func (l *luks2) store(dev disk.Device) error { return l.write(dev, 0, l.copySize()) }
func (l *luks2) mend(dev disk.Device) error  { return l.write(dev, l.behind...) }

func (l *luks2) add(dev disk.Device, s slot) error    { return l.edit(dev, s, true) }
func (l *luks2) remove(dev disk.Device, s slot) error { return l.edit(dev, s, false) }

// edit writes the next header, in which a slot is in use or not.
func (l *luks2) edit(dev disk.Device, s slot, inUse bool) error {
	before, err := l.decode()
	edited, editErr := editMetadata(l.json, s, inUse)
	if err := cmp.Or(err, editErr); err != nil {
		return err
	}
	if int64(len(edited)) >= l.copySize()-blockSize {
		return errFull
	}
	next := &luks2{block: bytes.Clone(l.block), json: edited}
	be.PutUint64(next.block[16:], l.sequence()+1)

	// Strange metadata, such as a name given twice, could make the edit mean something else.
	after, err := next.decode()
	want := len(before.slots) - 1
	if inUse {
		want += 2
	}
	if err != nil || len(after.slots) != want || after.data != before.data || next.sequence() == 0 {
		return damaged("its metadata cannot be changed safely")
	}
	return next.store(dev)
}
