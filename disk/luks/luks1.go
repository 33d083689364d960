package luks

import (
	"bytes"
	"cmp"

	"github.com/inodefs/inodefs/disk"
)

// luks1 is the two sectors of a LUKS1 header, which has no checksum and no second
// copy. Numbers are big-endian, and offsets count sectors of 512 bytes.
//
//	header  0 magic  6 version  8 cipher  40 mode  72 hash  104 the data's offset
//	        108 key size  112 digest  132 its salt  164 its iterations  168 UUID  208 slots
//	slot    0 state  4 iterations  8 salt  40 the area's offset  44 stripes
type luks1 []byte

const (
	luks1Size       = 2 * disk.SectorSize
	luks1DigestSize = 20
	luks1Slots      = 8
	luks1SlotSize   = 48

	slotInUse = 0x00ac71f3
	slotFree  = 0x0000dead
)

func (l luks1) entry(number int) []byte { return l[208+number*luks1SlotSize:][:luks1SlotSize] }
func (l luks1) hash() string            { return text(l[72:104]) }
func (l luks1) keySize() int            { return int(be.Uint32(l[108:])) }

func (l luks1) slot(number int) slot {
	e := l.entry(number)
	return slot{
		number: number, hash: l.hash(), keySize: l.keySize(), areaKeySize: l.keySize(),
		area: area{int64(be.Uint32(e[40:])) * disk.SectorSize, materialSize(l.keySize())},
		kdf:  kdf{Type: kdfPBKDF2, Hash: l.hash(), Iterations: be.Uint32(e[4:]), Salt: e[8:40]},
	}
}

func (l luks1) decode() (*header, error) {
	h := &header{
		version: 1, uuid: text(l[168:208]), stored: l,
		data:   segment{offset: int64(be.Uint32(l[104:])) * disk.SectorSize, size: fillsDevice, sector: disk.SectorSize},
		digest: digest{kdf{Type: kdfPBKDF2, Hash: l.hash(), Salt: l[132:164], Iterations: be.Uint32(l[164:])}, l[112:][:luks1DigestSize]},
	}
	if err := cmp.Or(checkCipher(text(l[8:40])+"-"+text(l[40:72]), l.keySize()), h.digest.check()); err != nil {
		return nil, err
	}
	if h.data.offset == 0 {
		return nil, errDetached
	}
	var areas []area
	for number := range luks1Slots {
		s, e := l.slot(number), l.entry(number)
		if areas = append(areas, s.area); be.Uint32(e[44:]) != stripes {
			return nil, damaged("key slot %d has %d stripes", number, be.Uint32(e[44:]))
		}
		if be.Uint32(e) == slotInUse {
			h.slots, h.areas = append(h.slots, s), append(h.areas, s.area)
		}
	}
	return h, checkAreas(areas, area{luks1Size, h.data.offset - luks1Size})
}

func (l luks1) vacancy(_ int, cost Cost) (s slot, err error) {
	for number := range luks1Slots {
		if be.Uint32(l.entry(number)) == slotFree {
			s = l.slot(number)
			s.kdf, err = cost.pbkdf2(l.hash())
			return s, err
		}
	}
	return s, errFull
}

// add fills in the entry before it marks it as in use, since one entry lies in both sectors.
func (l luks1) add(dev disk.Device, s slot) error {
	next := luks1(bytes.Clone(l))
	e := next.entry(s.number)
	be.PutUint32(e[4:], s.kdf.Iterations)
	copy(e[8:40], s.kdf.Salt)
	if err := put(dev, next, 0); err != nil {
		return err
	}
	be.PutUint32(e, slotInUse)
	return put(dev, next, 0)
}

func (l luks1) remove(dev disk.Device, s slot) error {
	next := luks1(bytes.Clone(l))
	e := next.entry(s.number)
	be.PutUint32(e, slotFree)
	if err := put(dev, next, 0); err != nil {
		return err
	}
	clear(e[4:40])
	return put(dev, next, 0)
}

func (l luks1) store(dev disk.Device) error { return put(dev, l, 0) }

func (luks1) mend(disk.Device) error { return nil }
