package image

import (
	"errors"
	"fmt"

	"github.com/sirupsen/logrus"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/disk/luks"
)

// A SealedError reports an encrypted image that was opened with Flags.Sealed.
type SealedError struct{ Header luks.Info }

func (*SealedError) Error() string { return "it is encrypted" }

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
	err = f.Key.Try(name, func(passphrase []byte) (err error) {
		d.key, err = d.Container.Unlock(passphrase)
		return err
	})
	if err != nil {
		return err
	}
	data, err := d.Container.Open(d.key)
	if err != nil {
		return err
	}
	if d.Device = data; d.Container.Info().OneCopy {
		logrus.Warnf("%s: %s; 'inodefs check --repair' mends it", name, OneCopy)
	}
	return nil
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
