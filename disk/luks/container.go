package luks

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/luks/internal/xts"
)

const (
	cipherName = "aes-xts-plain64"

	magic         = "LUKS\xba\xbe"
	secondMagic   = "SKUL\xba\xbe" // of the second copy of a LUKS2 header
	underwayMagic = "LUKS\xde\xad" // while cryptsetup re-encrypts LUKS1
	versionOffset = len(magic)
)

var be = binary.BigEndian

// A Key is the volume key of a container. Whoever has it needs no passphrase.
type Key []byte

// A Container is an encrypted device whose header has been read. It is not safe for
// concurrent use, but the devices that it opens are.
type Container struct {
	dev disk.Device
	*header
}

// A header is what both versions of LUKS say, once it has been validated.
type header struct {
	version int
	uuid    string
	data    segment
	digest  digest
	slots   []slot // those that hold the key of the data, in order of number
	areas   []area // of every slot in use, whatever its key is for
	oneCopy bool

	stored encoding
}

// An encoding is a header as one version of LUKS keeps it.
type encoding interface {
	// vacancy returns a slot that is not in use, for a key of the given size.
	vacancy(keySize int, cost Cost) (slot, error)

	// add and remove change the list of slots durably, and leave their areas alone.
	add(dev disk.Device, s slot) error
	remove(dev disk.Device, s slot) error

	// store writes all of the header durably, but for the areas.
	store(dev disk.Device) error

	// mend makes every copy of the header say the same.
	mend(dev disk.Device) error
}

// Open returns the decrypted data of the container on dev. Closing it closes dev.
func Open(dev disk.Device, passphrase []byte) (disk.Device, error) {
	c, err := Load(dev)
	if err != nil {
		return nil, err
	}
	key, err := c.Unlock(passphrase)
	if err != nil {
		return nil, err
	}
	defer clear(key)
	return c.Open(key)
}

// Load reads the header of the container on dev. One sound copy of a LUKS2 header
// is enough.
func Load(dev disk.Device) (*Container, error) {
	h, err := readHeader(dev)
	if err != nil {
		return nil, err
	}
	return &Container{dev, h}, nil
}

// Marked reports whether dev begins as a container does. One whose beginning is
// damaged does not, and Load may still find its second header.
func Marked(dev disk.Device) bool {
	start := make([]byte, len(magic))
	_, err := dev.ReadAt(start, 0)
	return err == nil && (string(start) == magic || string(start) == underwayMagic)
}

func readHeader(dev disk.Device) (*header, error) {
	start, failure := make([]byte, luks1Size), ErrNotEncrypted
	if _, err := dev.ReadAt(start, 0); err != nil {
		if clear(start); dev.Info().Size >= luks1Size {
			failure = err
		} else if Marked(dev) {
			failure = damaged("it is cut short")
		}
	}
	switch version := be.Uint16(start[versionOffset:]); {
	case bytes.HasPrefix(start, []byte(underwayMagic)):
		failure = errUnderway
	case !bytes.HasPrefix(start, []byte(magic)):
	case version == 1:
		h, err := luks1(start).decode()
		if err == nil {
			return h, nil
		}
		failure = err
	case version == 2:
		failure = damaged("neither of its copies is whole")
	default:
		failure = unsupported("a header of version %d", version)
	}
	if l := readLUKS2(dev); l != nil {
		return l.decode()
	}
	return nil, failure
}

// Unlock returns the volume key. It tries each slot in turn, and a try is slow by design.
func (c *Container) Unlock(passphrase []byte) (Key, error) { return c.search(passphrase, c.slots) }

// search returns the volume key from the first of some slots that a passphrase opens.
func (c *Container) search(passphrase []byte, slots []slot) (Key, error) {
	var untried error
	tried := false
	for _, s := range slots {
		key, err := s.open(c.dev, passphrase)
		if err == nil && c.digest.matches(key) {
			return key, nil
		}
		untried, tried = cmp.Or(untried, err), tried || err == nil
	}
	switch {
	case untried == nil:
		return nil, ErrWrongKey
	case tried:
		return nil, fmt.Errorf("%w, unless it is for a slot that cannot be tried: %w", ErrWrongKey, untried)
	}
	return nil, untried
}

// Open returns the decrypted data. It is a [disk.Resizer], a [disk.Reserver] and a
// [disk.Queue], as far as the container's device is. Closing it closes that device.
func (c *Container) Open(key Key) (disk.Device, error) {
	if !c.digest.matches(key) {
		return nil, ErrWrongKey
	}
	if c.dev.Info().Size <= c.data.offset {
		return nil, invalid("it has no data after its header: it is a saved or detached header, or it was cut short")
	}
	cipher, err := xts.New(key, c.data.sector, c.data.first)
	if err != nil {
		return nil, errors.Join(ErrDamaged, err)
	}
	return device{c.dev, &data{segment: c.data, container: c.dev, cipher: cipher}}, nil
}

// text returns a field that is padded with zeros.
func text(field []byte) string {
	before, _, _ := bytes.Cut(field, []byte{0})
	return string(before)
}
