package image

import (
	"errors"
	"fmt"
	"io"
	"syscall"

	"github.com/spf13/pflag"

	"github.com/inodefs/inodefs/cmd/internal/holder"
	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
)

// A SnapshotName is a flag that chooses a snapshot. The zero value chooses none.
type SnapshotName string

// Set implements pflag.Value.
func (n *SnapshotName) Set(text string) error {
	*n = SnapshotName(text)
	return layout.ValidateSnapshotName(text)
}

// String implements pflag.Value.
func (n *SnapshotName) String() string { return string(*n) }

// Type implements pflag.Value.
func (*SnapshotName) Type() string { return "NAME" }

// RegisterSnapshot adds --snapshot to the flags of a command that can do with reading.
func (f *Flags) RegisterSnapshot(flags *pflag.FlagSet) {
	flags.Var(&f.Snapshot, "snapshot", "read this snapshot, and not the volume as it is now")
}

// A keeper has a volume's snapshots: its engine, or a call to its holder.
type keeper interface {
	StatFS() (fsys.Usage, error)
	Snapshots() ([]fsys.Snapshot, error)
	SnapshotSize(name string) (int64, error)
	CreateSnapshot(name string) (fsys.Snapshot, error)
	DeleteSnapshot(name string) error
	OpenSnapshot(name string) (disk.Device, error)
	OpenInstant() (disk.Device, error)
}

// A History is a volume's snapshots and its present, whoever holds the image. Its
// methods are those of fsys.Engine.
type History struct {
	keeper
	io.Closer

	name   string
	ticket holder.Ticket
	encryption
}

// OpenHistory opens an image's history, to make and delete snapshots or only to read.
func (f *Flags) OpenHistory(name string, opts fsys.Options) (*History, error) {
	live := *f
	live.Snapshot = ""
	var vol *Volume
	client, err := live.reach(name, !opts.ReadOnly, func() (err error) {
		vol, err = live.Hold(name, opts)
		return err
	})
	if err != nil {
		return nil, err
	}
	if client != nil {
		ticket, _ := f.ticket(name) // the call has just made the same
		return &History{client.Client, client.Client, name, ticket, client.encryption}, nil
	}
	engine, ok := vol.Volume.(*fsys.Engine)
	if !ok {
		closeQuietly(vol)
		return nil, fmt.Errorf("%s: a MINIX volume has no snapshots or backups", name)
	}
	return &History{engine, vol, name, vol.Device.ticket(), vol.Device.encryption}, nil
}

// DeleteSnapshot also refuses a snapshot whose reader is between two holders.
func (h *History) DeleteSnapshot(name string) error {
	if marked(h.name, func(image *holder.Image) bool { return image.SnapshotMarked(h.ticket.Start, name) }) {
		return &snapshotInUse{name}
	}
	return h.keeper.DeleteSnapshot(name)
}

type snapshotInUse struct{ name string }

func (e *snapshotInUse) Error() string {
	return fmt.Sprintf("snapshot %q is in use; unmount it or let its reader finish", e.name)
}
func (*snapshotInUse) Unwrap() error { return syscall.EBUSY }

// A view is a snapshot or an instant that closes its History with itself.
type view struct {
	disk.Device
	history *History
}

func (v view) Close() error { return errors.Join(v.Device.Close(), v.history.Close()) }

func asDevice(dev disk.Device, e encryption) *Device {
	return &Device{Device: dev, Whole: dev, disk: dev, encryption: e}
}

// OpenInstant returns the chosen snapshot, or else the volume as it is now, as a
// read-only device with no snapshots of its own.
func (f *Flags) OpenInstant(name string, opts fsys.Options) (*Device, error) {
	opts.ReadOnly = true
	if f.Snapshot != "" {
		return f.follow(name, opts)
	}
	history, err := f.OpenHistory(name, opts)
	if err != nil {
		return nil, err
	}
	return history.instant()
}

// instant closes h with its result, or at once if it fails.
func (h *History) instant() (*Device, error) {
	dev, err := h.OpenInstant()
	if err != nil {
		closeQuietly(h)
		return nil, Explain(h.name, err)
	}
	return asDevice(view{dev, h}, h.encryption), nil
}

// OpenToRead is OpenInstant, but for an idle image with no snapshot chosen. That is
// opened as it is, whatever it holds.
func (f *Flags) OpenToRead(name string, opts fsys.Options) (dev *Device, err error) {
	if f.Snapshot != "" {
		return f.OpenInstant(name, opts)
	}
	client, err := f.reach(name, false, func() (err error) {
		dev, err = f.OpenDevice(name, disk.FileOptions{ReadOnly: true})
		return err
	})
	if client == nil {
		return dev, err
	}
	return (&History{keeper: client.Client, Closer: client.Client, name: name, encryption: client.encryption}).instant()
}

// openFor opens the device under a volume.
func (f *Flags) openFor(name string, opts fsys.Options) (*Device, error) {
	if f.Snapshot != "" || opts.ReadOnly && !f.exclusive {
		return f.OpenToRead(name, opts)
	}
	return f.OpenDevice(name, disk.FileOptions{ReadOnly: opts.ReadOnly || f.namesMinix(name)})
}

// keeper returns what has the snapshots of the volume, or nil if it can have none.
func (v *Volume) keeper() keeper {
	if instant, ok := v.Device.Device.(view); ok {
		return instant.history
	}
	k, _ := v.Volume.(keeper)
	return k
}
