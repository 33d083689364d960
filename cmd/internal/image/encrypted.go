package image

import (
	"errors"
	"fmt"
	"sync"

	"github.com/sirupsen/logrus"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/disk/luks"
)

// encryption is what a Device has if it is encrypted.
type encryption struct {
	Container *luks.Container // nil if it is not
	key       luks.Key
}

// A SealedError reports an encrypted image that was opened with Flags.Sealed.
type SealedError struct{ Header luks.Info }

func (*SealedError) Error() string {
	return "it is encrypted; name it on the command line, or give --key-file there"
}

// findContainer returns nil for a device that is not encrypted. A header's second copy
// is looked for only where no volume begins.
func (d *Device) findContainer() (*luks.Container, error) {
	if !luks.Marked(d) {
		if _, err := layout.ReadCopy(d, 0); err == nil || d.IsMinix() {
			return nil, nil
		}
		container, err := luks.Load(d.Device)
		if errors.Is(err, errors.ErrUnsupported) {
			return nil, err
		}
		return container, nil // what else is wrong is for the volume's reader to say
	}
	return luks.Load(d.Device)
}

// decrypt puts the decrypted data in the place of a device that is encrypted.
func (f *Flags) decrypt(name string, d *Device) (err error) {
	if d.Container, err = d.findContainer(); err != nil {
		return err
	}
	switch flag := f.Key.Flag(); {
	case d.Container == nil && flag != "":
		// The user may be about to put secrets in it.
		return d.ListPartitions(fmt.Errorf("%w, though %s was given", luks.ErrNotEncrypted, flag))
	case d.Container == nil:
		return nil
	case f.Sealed:
		return &SealedError{d.Container.Info()}
	}
	if d.key, err = f.unlock(name, d.Container); err != nil {
		return err
	}
	d.Device, err = d.Container.Open(d.key)
	return err
}

// keyring has the volume keys that this process has unlocked. One command may come to its
// image several times, as that changes hands, and must ask for the passphrase only once.
var keyring struct {
	sync.Mutex
	keys []luks.Key
}

func (f *Flags) unlock(name string, container *luks.Container) (key luks.Key, err error) {
	keyring.Lock()
	defer keyring.Unlock()
	for _, key := range keyring.keys {
		if _, err := container.Open(key); !errors.Is(err, luks.ErrWrongKey) {
			return key, nil
		}
	}
	err = f.Key.Try(name, func(passphrase []byte) (err error) {
		key, err = container.Unlock(passphrase)
		return err
	})
	if err != nil {
		return nil, err
	}
	if keyring.keys = append(keyring.keys, key); container.Info().OneCopy {
		logrus.Warnf("%s: %s; 'inodefs check --repair' mends it", name, OneCopy)
	}
	return key, nil
}

// withUnlocked calls use with the chosen part of a file that somebody else may hold. Only
// what no holder changes can be trusted there: partition tables and an encryption header.
func (f *Flags) withUnlocked(path string, use func(*Device) error) error {
	whole, err := openUnlocked(path)
	if err != nil {
		return err
	}
	defer closeQuietly(whole)
	part, err := f.selectPart(whole, true)
	if err != nil {
		return err
	}
	return use(part)
}

// unlockHeld gets the key of a file that somebody else may hold. The result is closed, and
// only tells where the volume lies and how it is encrypted.
func (f *Flags) unlockHeld(path string) (dev *Device, err error) {
	err = f.withUnlocked(path, func(part *Device) error {
		dev = part
		return f.decrypt(path, part)
	})
	if err != nil {
		return nil, Explain(path, err)
	}
	return dev, nil
}

// OneCopy says what luks.Info.OneCopy means.
const OneCopy = "one copy of the encryption header is damaged or out of date"

// WithContainer calls use with the header of an encrypted image. One that is only
// to be read may be in use.
func (f *Flags) WithContainer(name string, readOnly bool, use func(*luks.Container) error) error {
	whole, err := f.openWhole(name, disk.FileOptions{ReadOnly: readOnly})
	if readOnly && errors.Is(err, disk.ErrLocked) {
		whole, err = openUnlocked(name)
	}
	if err != nil {
		return err
	}
	defer func() { _ = whole.Close() }() // each change to a header is flushed
	d, err := f.selectPart(whole, readOnly)
	if err != nil {
		return Explain(name, err)
	}
	container, err := d.findContainer()
	switch {
	case err != nil:
	case container == nil:
		err = d.ListPartitions(luks.ErrNotEncrypted)
	default:
		err = use(container)
	}
	if err != nil {
		return Explain(name, err)
	}
	return nil
}
