package image

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/inodefs/inodefs/cmd/internal/holder"
	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

const (
	// grace is how long a holder is given to say that it is closing. umount(8)
	// returns before the daemon has been told, so the mark comes a moment late.
	grace = time.Second

	retryInterval = 5 * time.Millisecond
)

// openWhenFree opens a file, waiting for as long as its holder is closing it.
func openWhenFree(path string, opts disk.FileOptions) (*disk.File, error) {
	began, told := time.Now(), false
	for deadline := began.Add(grace); ; time.Sleep(retryInterval) {
		file, err := disk.OpenFile(path, opts)
		switch now := time.Now(); {
		case errors.Is(err, disk.ErrClosing):
			deadline = now.Add(grace)
			if !told && now.Sub(began) > grace {
				logrus.Infof("%s: waiting for its last holder to finish writing", path)
				told = true
			}
		case !errors.Is(err, disk.ErrLocked) || now.After(deadline):
			return file, err
		}
	}
}

// inUse returns the error for a file that is locked.
func (f *Flags) inUse(path string) error {
	return &inUseError{path, f.holder(path)}
}

type inUseError struct{ path, holder string }

func (e *inUseError) Error() string {
	return fmt.Sprintf("%s: %v by %s; unmount it or let that finish", e.path, disk.ErrLocked, e.holder)
}
func (*inUseError) Unwrap() error { return disk.ErrLocked }

// SuggestInstead adds to the refusal of an image that a mount or a server is writing
// how to do the same thing meanwhile.
func SuggestInstead(err error, advice string) error {
	if refusal, ok := errors.AsType[*inUseError](err); ok && served(refusal.path) {
		return fmt.Errorf("%w; %s", err, advice)
	}
	return err
}

// holder says who has a file locked, as nearly as can be told from outside.
func (f *Flags) holder(path string) string {
	if claimant := f.claimant(path); claimant != "" {
		return claimant
	}
	names := holder.Names(path)
	slices.Sort(names)
	return cmp.Or(strings.Join(names, " and "), "another program")
}

// claimant returns the writer that a locked file names, if it has one.
func (f *Flags) claimant(path string) string {
	const unknown = ""
	if shared, err := disk.OpenFile(path, disk.FileOptions{ReadOnly: true}); err == nil {
		_ = shared.Close() // nothing was written
		return unknown
	}
	file, err := openUnlocked(path)
	if err != nil {
		return unknown
	}
	defer func() { _ = file.Close() }() // nothing was written
	dev, err := f.selectPart(file, true)
	if err != nil {
		return unknown
	}
	sb, err := layout.ReadSuperblock(dev)
	if err != nil {
		return unknown
	}
	return layout.ReadHolder(dev, sb)
}

// unlocked is as much of a Device as reading a holder's name or a header takes.
type unlocked struct {
	disk.Device
	file *os.File
	size int64
}

func openUnlocked(path string) (disk.Device, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	size, _ := file.Seek(0, io.SeekEnd) // a size of zero finds nothing
	return unlocked{file: file, size: size}, nil
}

func (u unlocked) Close() error { return u.file.Close() }

func (u unlocked) ReadAt(p []byte, off int64) (int, error) { return u.file.ReadAt(p, off) }
func (u unlocked) Info() disk.Info {
	return disk.Info{Name: u.file.Name(), Size: u.size, ReadOnly: true}
}
