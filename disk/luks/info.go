package luks

// Info is what a header shows to anyone.
type Info struct {
	Version    int        `json:"version"`
	UUID       string     `json:"uuid"`
	Cipher     string     `json:"cipher"`
	KeyBits    int        `json:"key_bits"` // zero if no slot is left to tell
	SectorSize int64      `json:"sector_size"`
	HeaderSize int64      `json:"header_size"` // in bytes: all that comes before the data
	Slots      []SlotInfo `json:"slots"`

	// OneCopy says that one copy of a LUKS2 header is damaged or out of date.
	// [Container.Mend] rewrites it.
	OneCopy bool `json:"one_copy"`
}

// SlotInfo describes a key slot that is in use.
type SlotInfo struct {
	Number     int    `json:"number"`
	KDF        string `json:"kdf"`               // "argon2id", "argon2i" or "pbkdf2"
	Iterations int64  `json:"iterations"`        // or passes of Argon2
	Memory     int64  `json:"memory,omitempty"`  // in bytes
	Threads    int    `json:"threads,omitempty"` // of Argon2
}

// Info describes the container. Its texts are as the header has them, and may not be
// safe to print.
func (c *Container) Info() Info {
	info := Info{
		Version: c.version, UUID: c.uuid, Cipher: cipherName, SectorSize: c.data.sector,
		HeaderSize: c.data.offset, Slots: []SlotInfo{}, OneCopy: c.oneCopy,
	}
	for _, s := range c.slots {
		info.KeyBits = 8 * s.keySize
		info.Slots = append(info.Slots, SlotInfo{
			Number: s.number, KDF: s.kdf.Type, Iterations: int64(max(s.kdf.Iterations, s.kdf.Passes)),
			Memory: int64(s.kdf.Memory) << 10, Threads: int(s.kdf.Threads),
		})
	}
	return info
}
