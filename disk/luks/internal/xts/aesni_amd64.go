//go:build !purego

package xts

import (
	"encoding/binary"
	"math/bits"

	"golang.org/x/sys/cpu"
)

// A schedule is an AES key, expanded. The assembly knows its layout.
type schedule struct {
	keys   [15][4]uint32
	rounds int
}

// aesniKeys use the processor's AES instructions, on eight blocks at a time. No
// table is indexed by a secret, so the time taken says nothing of the key.
type aesniKeys struct{ forward, inverse, tweaks schedule }

func fastestKeys(key []byte) (keys, error) {
	if !cpu.X86.HasAES {
		return newPortableKeys(key)
	}
	k := &aesniKeys{forward: expand(key[:len(key)/2]), tweaks: expand(key[len(key)/2:])}
	k.inverse = k.forward.inverted()
	return k, nil
}

// expand is KeyExpansion of FIPS 197, on little-endian words.
func expand(key []byte) schedule {
	n := len(key) / 4
	s := schedule{rounds: n + 6}
	word := func(i int) *uint32 { return &s.keys[i/4][i%4] }
	for i := range n {
		*word(i) = binary.LittleEndian.Uint32(key[4*i:])
	}
	constant := uint32(1)
	for i := n; i < 4*(s.rounds+1); i++ {
		w := *word(i - 1)
		switch {
		case i%n == 0:
			w = bits.RotateLeft32(subWord(w), -8) ^ constant
			constant = constant<<1 ^ 0x11b*(constant>>7)
		case n > 6 && i%n == 4:
			w = subWord(w)
		}
		*word(i) = *word(i - n) ^ w
	}
	return s
}

// inverted returns the schedule of the equivalent inverse cipher.
func (s *schedule) inverted() schedule {
	inverse := schedule{rounds: s.rounds}
	for i := range s.rounds + 1 {
		if inverse.keys[i] = s.keys[s.rounds-i]; i > 0 && i < s.rounds {
			invMixColumns(&inverse.keys[i])
		}
	}
	return inverse
}

func (k *aesniKeys) start(number uint64) tweak {
	var block [BlockSize]byte
	binary.LittleEndian.PutUint64(block[:], number)
	encryptBlocks(&k.tweaks, block[:], block[:], tweak{}) // with no tweak, XTS is plain AES
	return tweakOf(&block)
}

func (k *aesniKeys) encrypt(dst, src []byte, t tweak) { encryptBlocks(&k.forward, dst, src, t) }
func (k *aesniKeys) decrypt(dst, src []byte, t tweak) { decryptBlocks(&k.inverse, dst, src, t) }

func subWord(w uint32) uint32

//go:noescape
func invMixColumns(key *[4]uint32)

//go:noescape
func encryptBlocks(s *schedule, dst, src []byte, t tweak)

//go:noescape
func decryptBlocks(s *schedule, dst, src []byte, t tweak)
