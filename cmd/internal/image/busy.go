package image

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/sirupsen/logrus"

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
			if !told && now.Sub(began) > 2*grace {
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
	return fmt.Errorf("%s: %w by %s; unmount it or let that finish", path, disk.ErrLocked, f.holder(path))
}

// holder says who has a file locked, as nearly as can be told from outside.
func (f *Flags) holder(path string) string {
	const unknown = "another program"
	if shared, err := disk.OpenFile(path, disk.FileOptions{ReadOnly: true}); err == nil {
		_ = shared.Close() // nothing was written
		return unknown + ", such as a read-only mount"
	}
	file, err := os.Open(path)
	if err != nil {
		return unknown
	}
	defer func() { _ = file.Close() }() // nothing was written
	size, _ := file.Seek(0, io.SeekEnd) // a size of zero finds no holder
	dev, err := f.selectPart(unlocked{file: file, size: size}, true)
	if err != nil {
		return unknown
	}
	sb, err := layout.ReadSuperblock(dev)
	if err != nil {
		return unknown
	}
	return cmp.Or(layout.ReadHolder(dev, sb), unknown)
}

// unlocked is as much of a Device as reading a holder's name takes.
type unlocked struct {
	disk.Device
	file *os.File
	size int64
}

func (u unlocked) ReadAt(p []byte, off int64) (int, error) { return u.file.ReadAt(p, off) }
func (u unlocked) Info() disk.Info {
	return disk.Info{Name: u.file.Name(), Size: u.size, ReadOnly: true}
}
