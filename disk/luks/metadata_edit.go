package luks

import (
	"cmp"
	"encoding/json"
	"slices"
	"strconv"
)

// An object is JSON that is edited a member at a time. Those that this package does
// not know, such as the tokens of systemd or Clevis, pass through unchanged.
type object map[string]json.RawMessage

// marshal is for types that always have a form in JSON.
func marshal[T any](value T) []byte {
	text, _ := json.Marshal(value)
	return text
}

func newMetadata(sector int64, d digest) []byte {
	m := metadata{
		Keyslots: map[string]keyslotJSON{},
		Segments: map[string]segmentJSON{dataSegment: {Type: "crypt", Offset: HeaderSize, Size: "dynamic", Encryption: cipherName, SectorSize: sector}},
		Digests:  map[string]digestJSON{"0": {d, []string{}, []string{dataSegment}}},
	}
	m.Config.JSONSize, m.Config.KeyslotsSize = minCopySize-blockSize, HeaderSize-2*minCopySize
	return marshal(m)
}

func (s slot) json() (k keyslotJSON) {
	k.Type, k.KeySize, k.KDF = "luks2", s.keySize, s.kdf
	k.AF.Type, k.AF.Stripes, k.AF.Hash = "luks1", stripes, s.hash
	k.Area.Type, k.Area.Offset, k.Area.Size = "raw", s.area.offset, s.area.size
	k.Area.Encryption, k.Area.KeySize = cipherName, s.areaKeySize
	return k
}

// editMetadata adds a slot to the metadata, or takes it and every mention of it out.
func editMetadata(text []byte, s slot, inUse bool) ([]byte, error) {
	var m metadata
	var top, keyslots object
	var digests, tokens map[string]object
	err := cmp.Or(json.Unmarshal(text, &m), json.Unmarshal(text, &top), json.Unmarshal(top["keyslots"], &keyslots),
		json.Unmarshal(top["digests"], &digests), json.Unmarshal(top["tokens"], &tokens))
	ofData, _, _ := m.dataDigest()
	if err != nil || keyslots == nil || digests[ofData] == nil {
		return nil, damaged("its metadata lacks a part")
	}

	name := strconv.Itoa(s.number)
	delete(keyslots, name)
	for _, group := range []map[string]object{digests, tokens} {
		for _, o := range group {
			o.mention(name, false)
		}
	}
	if inUse {
		keyslots[name] = marshal(s.json())
		digests[ofData].mention(name, true)
	}
	top["keyslots"], top["digests"], top["tokens"] = marshal(keyslots), marshal(digests), marshal(tokens)
	return marshal(top), nil
}

// mention puts a slot on the list of a digest or a token, or takes it off.
func (o object) mention(name string, listed bool) {
	var names []string
	if json.Unmarshal(o["keyslots"], &names) != nil {
		return // it has no list
	}
	if names = slices.DeleteFunc(names, func(n string) bool { return n == name }); listed {
		names = append(names, name)
	}
	o["keyslots"] = marshal(names)
}
