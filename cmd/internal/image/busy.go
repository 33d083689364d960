package image

import (
	"errors"
	"fmt"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/inodefs/inodefs/disk"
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
	return fmt.Errorf("%s: %w by another program; unmount it or let that finish", path, disk.ErrLocked)
}
