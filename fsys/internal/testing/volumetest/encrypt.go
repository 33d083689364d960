package volumetest

import (
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/disk/luks"
)

// Encrypt returns a LUKS container that holds what was written to plain, and a
// function that decrypts it or any later state of it.
func Encrypt(t TB, plain *disktest.Device) (*disktest.Device, func(disk.Device) disk.Device) {
	t.Helper()
	must := Paths{T: t}.Must
	raw, passphrase := disktest.New(luks.HeaderSize+plain.Info().Size), []byte("volumetest")
	dev, err := luks.Format(raw, passphrase, luks.Cost{Time: time.Nanosecond, Memory: 32 << 10})
	must(err)
	block := make([]byte, layout.BlockSize)
	for _, off := range plain.Written() {
		_, err := plain.ReadAt(block, off)
		must(err)
		_, err = dev.WriteAt(block, off)
		must(err)
	}
	container, err := luks.Load(raw)
	must(err)
	key, err := container.Unlock(passphrase)
	must(err)
	return raw, func(raw disk.Device) disk.Device {
		container, err := luks.Load(raw)
		must(err)
		dev, err := container.Open(key)
		must(err)
		return dev
	}
}
