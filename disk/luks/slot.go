package luks

import (
	"crypto/subtle"
	"encoding/binary"
	"fmt"
	"hash"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/luks/internal/xts"
)

// stripes is how many pieces a key is split into. All of them are needed, so a
// wipe that misses a remapped sector still destroys the key.
const stripes = 4000

// A slot is a copy of the volume key, split into stripes and encrypted with a key
// that is derived from a passphrase.
type slot struct {
	number int
	area   area
	kdf    kdf
	hash   string // of the splitting

	keySize     int // of the volume key
	areaKeySize int

	unusable error // why it cannot be tried, if that is so
}

// An area is a range of the header.
type area struct{ offset, size int64 }

func (a area) end() int64           { return a.offset + a.size }
func (a area) overlaps(b area) bool { return a.offset < b.end() && b.offset < a.end() }

// holds is safe for any b.
func (a area) holds(b area) bool {
	return b.offset >= a.offset && disk.CheckRange(b.offset-a.offset, b.size, a.size) == nil
}

// checkAreas makes sure that a write to one area harms neither another nor what
// lies outside the room that they share.
func checkAreas(areas []area, room area) error {
	for i, a := range areas {
		if !room.holds(a) || a.offset%disk.SectorSize != 0 {
			return damaged("a key slot lies outside its place")
		}
		for _, other := range areas[:i] {
			if a.overlaps(other) {
				return damaged("two key slots overlap")
			}
		}
	}
	return nil
}

// materialSize returns the bytes that the stripes of a key take.
func materialSize(keySize int) int64 { return disk.RoundUp(int64(keySize)*stripes, disk.SectorSize) }

func checkCipher(name string, keySize int) error {
	switch {
	case name != cipherName:
		return unsupported("the cipher %.64q", name)
	case !xts.ValidKeySize(keySize):
		return unsupported("a key of %d bytes", keySize)
	}
	return nil
}

// keys returns the cipher of the slot's area, and the hash of its splitting.
func (s slot) keys(passphrase []byte) (*xts.Cipher, hash.Hash, error) {
	newHash, err := hashNamed(s.hash)
	if err != nil {
		return nil, nil, err
	}
	key, err := s.kdf.derive(passphrase, s.areaKeySize)
	if err != nil {
		return nil, nil, err
	}
	defer clear(key)
	cipher, err := xts.New(key, disk.SectorSize, 0)
	return cipher, newHash(), err
}

// open returns the volume key if the passphrase is right, and otherwise noise.
func (s slot) open(dev disk.Device, passphrase []byte) (Key, error) {
	if s.unusable != nil {
		return nil, s.unusable
	}
	material := make([]byte, materialSize(s.keySize))
	defer clear(material)
	if _, err := dev.ReadAt(material, s.area.offset); err != nil {
		return nil, fmt.Errorf("reading key slot %d: %w", s.number, err)
	}
	cipher, h, err := s.keys(passphrase)
	if err != nil {
		return nil, err
	}
	cipher.Decrypt(material, material, 0)
	key, last := fold(material, s.keySize, h)
	subtle.XORBytes(key, key, last)
	return key, nil
}

// seal returns what the slot's area is to hold.
func (s slot) seal(key Key, passphrase []byte) ([]byte, error) {
	cipher, h, err := s.keys(passphrase)
	if err != nil {
		return nil, err
	}
	material := random(int(materialSize(s.keySize)))
	sum, last := fold(material, s.keySize, h)
	subtle.XORBytes(last, sum, key)
	cipher.Encrypt(material, material, 0)
	return material, nil
}

// fold sums all stripes but the last, and diffuses the sum after each. The key is
// that sum plus the last stripe.
func fold(material []byte, size int, h hash.Hash) (sum, last []byte) {
	sum = make([]byte, size)
	scratch := make([]byte, 0, h.Size())
	for range stripes - 1 {
		subtle.XORBytes(sum, sum, material)
		material = material[size:]
		for i, rest := uint32(0), sum; len(rest) > 0; i++ {
			piece := rest[:min(len(rest), h.Size())]
			h.Reset()
			h.Write(binary.BigEndian.AppendUint32(scratch, i))
			h.Write(piece)
			rest = rest[copy(piece, h.Sum(scratch)):]
		}
	}
	return sum, material[:size]
}

// A digest tells the volume key from noise.
type digest struct {
	kdf
	Sum []byte `json:"digest"`
}

func (d digest) check() error {
	if d.Type != kdfPBKDF2 {
		return unsupported("the digest %.32q", d.Type)
	}
	if len(d.Sum) < luks1DigestSize || len(d.Sum) > 64 {
		return damaged("the key's digest has %d bytes", len(d.Sum))
	}
	return d.kdf.check()
}

func (d digest) matches(key Key) bool {
	sum, err := d.derive(key, len(d.Sum))
	return err == nil && subtle.ConstantTimeCompare(sum, d.Sum) == 1
}

// put makes bytes durable.
func put(dev disk.Device, p []byte, off int64) error {
	if _, err := dev.WriteAt(p, off); err != nil {
		return err
	}
	return dev.Flush()
}
