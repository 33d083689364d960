package luks

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/luks/internal/xts"
)

const (
	luks2Slots   = 32
	maxAreasSize = 128 << 20
)

// metadata is as much of a LUKS2 header's JSON as is needed to open it.
type metadata struct {
	Keyslots map[string]keyslotJSON `json:"keyslots"`
	Tokens   struct{}               `json:"tokens"`
	Segments map[string]segmentJSON `json:"segments"`
	Digests  map[string]digestJSON  `json:"digests"`
	Config   struct {
		JSONSize     int64 `json:"json_size,string"`
		KeyslotsSize int64 `json:"keyslots_size,string"`
		Requirements struct {
			Mandatory []string `json:"mandatory"`
		} `json:"requirements,omitzero"`
	} `json:"config"`
}

type keyslotJSON struct {
	Type    string `json:"type"`
	KeySize int    `json:"key_size"`
	KDF     kdf    `json:"kdf"`
	AF      struct {
		Type    string `json:"type"`
		Stripes int    `json:"stripes"`
		Hash    string `json:"hash"`
	} `json:"af"`
	Area struct {
		Type       string `json:"type"`
		Offset     int64  `json:"offset,string"`
		Size       int64  `json:"size,string"`
		Encryption string `json:"encryption"`
		KeySize    int    `json:"key_size"`
	} `json:"area"`
}

type segmentJSON struct {
	Type       string    `json:"type"`
	Offset     int64     `json:"offset,string"`
	Size       string    `json:"size"`
	IVTweak    uint64    `json:"iv_tweak,string"`
	Encryption string    `json:"encryption"`
	SectorSize int64     `json:"sector_size"`
	Integrity  *struct{} `json:"integrity,omitempty"`
}

type digestJSON struct {
	digest
	Keyslots []string `json:"keyslots"`
	Segments []string `json:"segments"`
}

// dataSegment names the only segment, in a container that is not being re-encrypted.
const dataSegment = "0"

func (l *luks2) metadata() (m metadata, err error) {
	if err := json.Unmarshal(l.json, &m); err != nil {
		return m, damaged("%.200v", err)
	}
	return m, nil
}

// room returns where the areas of the key slots may lie.
func (l *luks2) room(m metadata) area { return area{2 * l.copySize(), m.Config.KeyslotsSize} }

func (l *luks2) decode() (*header, error) {
	m, err := l.metadata()
	if err != nil {
		return nil, err
	}
	h := &header{version: 2, uuid: l.uuid(), areas: m.areas(), oneCopy: len(l.behind) > 0, stored: l}
	if h.data, err = m.data(); err != nil {
		return nil, err
	}
	room := l.room(m)
	switch {
	case room.size < 0 || room.size > maxAreasSize || len(m.Keyslots) > luks2Slots:
		return nil, damaged("it has %d key slots in %d bytes", len(m.Keyslots), room.size)
	case h.data.offset < room.end():
		return nil, errDetached
	}
	if err := checkAreas(h.areas, room); err != nil {
		return nil, err
	}
	_, d, err := m.dataDigest()
	if err != nil {
		return nil, err
	}
	h.digest = d.digest
	for number := range luks2Slots {
		name := strconv.Itoa(number)
		if k, ok := m.Keyslots[name]; ok && slices.Contains(d.Keyslots, name) {
			h.slots = append(h.slots, k.slot(number))
		}
	}
	return h, nil
}

// data returns the one segment, and refuses a container that has more to it.
func (m metadata) data() (segment, error) {
	if needs := m.Config.Requirements.Mandatory; len(needs) > 0 {
		if strings.Contains(needs[0], "reencrypt") {
			return segment{}, errUnderway
		}
		return segment{}, unsupported("the requirement %.64q", needs[0])
	}
	s, ok := m.Segments[dataSegment]
	switch {
	case len(m.Segments) > 1:
		return segment{}, unsupported("%d segments", len(m.Segments))
	case !ok:
		return segment{}, damaged("it has no segment")
	case s.Type != "crypt":
		return segment{}, unsupported("a segment of type %.32q", s.Type)
	case s.Integrity != nil:
		return segment{}, unsupported("integrity protection")
	case !xts.ValidSectorSize(s.SectorSize):
		return segment{}, unsupported("sectors of %d bytes", s.SectorSize)
	}
	size, err := int64(fillsDevice), error(nil)
	if s.Size != "dynamic" {
		size, err = strconv.ParseInt(s.Size, 10, 64)
	}
	if err != nil || size < 0 || s.Offset < 0 || s.Offset%disk.SectorSize != 0 {
		return segment{}, damaged("its data has %.32q bytes at offset %d", s.Size, s.Offset)
	}
	return segment{s.Offset, size, s.SectorSize, s.IVTweak}, checkCipher(s.Encryption, keySize)
}

// dataDigest returns the digest of the data's key. Others belong to keys that
// cryptsetup calls unbound.
func (m metadata) dataDigest() (name string, d digestJSON, err error) {
	for _, name := range slices.Sorted(maps.Keys(m.Digests)) {
		if d := m.Digests[name]; slices.Contains(d.Segments, dataSegment) {
			return name, d, d.check()
		}
	}
	return "", d, damaged("it has no digest of the key")
}

func (m metadata) areas() (all []area) {
	for _, k := range m.Keyslots {
		all = append(all, area{k.Area.Offset, k.Area.Size})
	}
	return all
}

func (k keyslotJSON) slot(number int) slot {
	s := slot{
		number: number, area: area{k.Area.Offset, k.Area.Size}, kdf: k.KDF, hash: k.AF.Hash,
		keySize: k.KeySize, areaKeySize: k.Area.KeySize,
	}
	switch err := cmp.Or(checkCipher(k.Area.Encryption, s.areaKeySize), checkCipher(cipherName, s.keySize)); {
	case k.Type != "luks2" || k.Area.Type != "raw" || k.AF.Type != "luks1":
		s.unusable = unsupported("a key slot of type %.32q, %.32q, %.32q", k.Type, k.Area.Type, k.AF.Type)
	case err != nil:
		s.unusable = err
	case k.AF.Stripes != stripes || s.area.size < materialSize(s.keySize):
		s.unusable = damaged("key slot %d has %d stripes in %d bytes", number, k.AF.Stripes, s.area.size)
	}
	return s
}

// vacancy takes the lowest number and the first gap.
func (l *luks2) vacancy(size int, cost Cost) (slot, error) {
	m, err := l.metadata()
	if err != nil {
		return slot{}, err
	}
	s := slot{hash: newHash, keySize: size, areaKeySize: keySize}
	for ; ; s.number++ {
		if _, taken := m.Keyslots[strconv.Itoa(s.number)]; !taken {
			break
		}
	}
	room, areas := l.room(m), m.areas()
	s.area = area{room.offset, disk.RoundUp(materialSize(size), blockSize)}
	slices.SortFunc(areas, func(a, b area) int { return cmp.Compare(a.offset, b.offset) })
	for _, a := range areas {
		if a.overlaps(s.area) {
			s.area.offset = disk.RoundUp(a.end(), blockSize)
		}
	}
	if len(m.Keyslots) >= luks2Slots || !room.holds(s.area) {
		return s, errFull
	}
	s.kdf, err = cost.argon2id()
	return s, err
}
