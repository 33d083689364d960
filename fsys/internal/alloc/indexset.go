package alloc

import "bytes"

// An indexSet is a set of blocks of the bitmap, with a byte for each.
type indexSet []byte

func (s *indexSet) add(index uint64) {
	if have := uint64(len(*s)); index >= have {
		*s = append(*s, make([]byte, index+1-have)...)
	}
	(*s)[index] = 1
}

func (s indexSet) remove(index uint64) {
	if index < uint64(len(s)) {
		s[index] = 0
	}
}

// nextAbsent returns the first index, from this one on, that is not in the set.
func (s indexSet) nextAbsent(index uint64) uint64 {
	if index >= uint64(len(s)) {
		return index
	}
	if n := bytes.IndexByte(s[index:], 0); n >= 0 {
		return index + uint64(n)
	}
	return uint64(len(s))
}
