package image

import (
	"errors"
	"fmt"
	"os"

	"github.com/sirupsen/logrus"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/minix"
)

// A Volume is an open volume together with the device under it.
type Volume struct {
	fsys.Volume
	Device *Device

	name    string
	options fsys.Options // as it was opened with
	sharing sharing
}

// Opening says what the opening of a volume waits for, if it is slow.
const Opening = "for its last writer's claim to lapse, and its journal to be read"

// Open opens the volume in an image. Unless opts says otherwise, damage is
// reported to the log. A MINIX volume or a snapshot opens read-only whatever opts
// says. A reader of an image that a mount or a server holds gets one instant of it.
func (f *Flags) Open(name string, opts fsys.Options) (*Volume, error) {
	dev, err := f.openFor(name, opts)
	if err != nil {
		return nil, err
	}
	if opts.Report == nil {
		opts.Report = func(err error) { logrus.Errorf("%s: %v", name, err) }
	}
	var vol fsys.Volume
	defer cli.Waiting(os.Stderr, name, Opening)()
	if dev.IsMinix() {
		vol, err = minix.Open(dev, opts)
	} else {
		vol, err = fsys.Open(dev.Device, opts)
	}
	if err != nil {
		err = dev.Diagnose(err)
		_ = dev.Close() // the first error is the one to tell
		return nil, Explain(name, err)
	}
	return &Volume{Volume: vol, Device: dev, name: name, options: opts}, nil
}

// Close closes the volume and then its device.
func (v *Volume) Close() (err error) {
	v.Device.MarkClosing()
	defer cli.Waiting(os.Stderr, v.name, "for the last changes to reach the disk")()
	v.sharing.hangUp()
	defer v.sharing.close()
	defer cli.Close(v.Device, &err)
	return v.Volume.Close()
}

// Finish closes a volume that may have been changed, and adds any failure to
// *err: work that was lost must be told even after another error. It is for a defer.
func (v *Volume) Finish(err *error) {
	writable, closeErr := v.Writable(), v.Close()
	if writable && closeErr != nil {
		closeErr = fmt.Errorf("%s: the last changes were not saved: %w", v.name, closeErr)
	}
	if closeErr != nil {
		*err = errors.Join(*err, closeErr)
	}
}

// Writable reports whether the volume was opened so that it can be changed.
func (v *Volume) Writable() bool { return !v.options.ReadOnly && !v.Device.Info().ReadOnly }
