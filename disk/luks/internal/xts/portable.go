package xts

import (
	"cmp"
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"encoding/binary"
)

// portableKeys use crypto/aes a block at a time, and apply a sector's tweaks all at once.
type portableKeys struct{ data, tweaks cipher.Block }

func newPortableKeys(key []byte) (keys, error) {
	data, err := aes.NewCipher(key[:len(key)/2])
	tweaks, tweaksErr := aes.NewCipher(key[len(key)/2:])
	return portableKeys{data, tweaks}, cmp.Or(err, tweaksErr)
}

func (k portableKeys) start(number uint64) tweak {
	var block [BlockSize]byte
	binary.LittleEndian.PutUint64(block[:], number)
	k.tweaks.Encrypt(block[:], block[:])
	return tweakOf(&block)
}

func tweakOf(block *[BlockSize]byte) tweak {
	return tweak{binary.LittleEndian.Uint64(block[:]), binary.LittleEndian.Uint64(block[8:])}
}

func (k portableKeys) encrypt(dst, src []byte, t tweak) { masked(k.data.Encrypt, dst, src, t) }
func (k portableKeys) decrypt(dst, src []byte, t tweak) { masked(k.data.Decrypt, dst, src, t) }

// masked runs crypt on each block, with its tweak added before and after.
func masked(crypt func(dst, src []byte), dst, src []byte, t tweak) {
	var mask [MaxSector]byte
	for i := 0; i < len(src); i += BlockSize {
		binary.LittleEndian.PutUint64(mask[i:], t.low)
		binary.LittleEndian.PutUint64(mask[i+8:], t.high)
		t = t.doubled()
	}
	subtle.XORBytes(dst, src, mask[:])
	for i := 0; i < len(dst); i += BlockSize {
		crypt(dst[i:], dst[i:])
	}
	subtle.XORBytes(dst, dst, mask[:])
}
