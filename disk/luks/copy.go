package luks

import "github.com/inodefs/inodefs/disk"

// CopyHeader makes dst a container with the same volume key and passphrases, and returns
// its decrypted data, which is undefined. Whatever dst held is lost.
func (c *Container) CopyHeader(dst disk.Device, key Key) (disk.Device, error) {
	switch size := dst.Info().Size; {
	case !c.digest.matches(key):
		return nil, ErrWrongKey
	case size <= c.data.offset:
		return nil, errNoRoom(size, c.data.offset)
	}
	// Only the areas in use are copied, so that the rest stays sparse.
	materials := make([][]byte, len(c.areas))
	for i, a := range c.areas {
		materials[i] = make([]byte, a.size)
		if _, err := c.dev.ReadAt(materials[i], a.offset); err != nil {
			return nil, err
		}
	}
	if err := Erase(dst); err != nil {
		return nil, err
	}
	for i, a := range c.areas {
		if err := put(dst, materials[i], a.offset); err != nil {
			return nil, err
		}
	}
	if err := c.stored.store(dst); err != nil {
		return nil, err
	}
	return (&Container{dst, c.header}).Open(key)
}
