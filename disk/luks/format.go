package luks

import (
	"crypto/sha256"
	"fmt"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/luks/internal/xts"
)

// HeaderSize is how much of a device Format keeps for the header. That is room for
// 16 keys, of which only those in use take space in a sparse file.
const HeaderSize = 4 << 20

const keySize = 64

// Format makes all of dev a LUKS2 container with a new volume key, and returns its
// decrypted data as [Open] does. Whatever dev held is lost, but only the header is
// written: old bytes stay on the device, unencrypted, until they are overwritten.
func Format(dev disk.Device, passphrase []byte, cost Cost) (disk.Device, error) {
	size := dev.Info().Size - HeaderSize
	if size < xts.MaxSector {
		return nil, errNoRoom(dev.Info().Size, HeaderSize)
	}
	sector := int64(xts.MaxSector)
	if size%sector != 0 {
		sector = disk.SectorSize // the kernel maps only a whole number of sectors
	}
	key := Key(random(keySize))
	defer clear(key)

	// Guessing a random key is hopeless, so its digest need not be slow.
	d := digest{kdf: kdf{Type: kdfPBKDF2, Salt: random(saltSize), Hash: newHash, Iterations: minIterations}}
	var err error
	if d.Sum, err = d.derive(key, sha256.Size); err != nil {
		return nil, err
	}
	l := newLUKS2(sector, d)
	s, err := l.vacancy(keySize, cost)
	if err != nil {
		return nil, err
	}
	material, err := s.seal(key, passphrase)
	if err != nil {
		return nil, err
	}

	if err := Erase(dev); err != nil {
		return nil, err
	}
	if err := put(dev, material, s.area.offset); err != nil {
		return nil, err
	}
	if err := l.add(dev, s); err != nil {
		return nil, err
	}
	c, err := Load(dev)
	if err != nil {
		return nil, err
	}
	return c.Open(key)
}

// Erase overwrites the keys and the headers of any container on dev, so that its data
// can never be read again without a saved header. Other devices are left as they are.
func Erase(dev disk.Device) error {
	var doomed []area
	if h, err := readHeader(dev); err == nil {
		doomed = h.areas
	}
	// A second header would outlive the first, and be taken for a damaged container.
	first := int64(minCopySize)
	for off := int64(minCopySize); off <= maxCopySize; off *= 2 {
		mark := make([]byte, len(secondMagic))
		if _, err := dev.ReadAt(mark, off); err == nil && string(mark) == secondMagic {
			doomed, first = append(doomed, area{off, off}), off
		}
	}
	if len(doomed) > 0 || Marked(dev) {
		doomed = append(doomed, area{0, first})
	}
	for _, a := range doomed {
		if size := min(a.size, dev.Info().Size-a.offset); size > 0 {
			if err := put(dev, make([]byte, size), a.offset); err != nil {
				return err
			}
		}
	}
	return nil
}

func randomUUID() string {
	id := random(16)
	id[6], id[8] = id[6]&0x0f|0x40, id[8]&0x3f|0x80
	return fmt.Sprintf("%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:])
}
