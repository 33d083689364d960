//go:build linux

package fusefs

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"
)

// releaseGrace is how long a server may take to notice that it was unmounted.
// One that serves on after that is still mounted somewhere.
const releaseGrace = 5 * time.Second

// ErrStillMounted is the error of an [Unmount] that has removed one mount of a
// volume, and found that another keeps its server going.
var ErrStillMounted = errors.New("unmounted here, but the image is still in use through a bind mount or another mount namespace")

// Unmount unmounts the volume on dir, whichever process serves it, and returns
// when that server has closed it. It fails with EBUSY if the mount is in use. If
// the volume cannot be synced, it unmounts it all the same and returns the error.
func Unmount(dir string) error {
	if err := unmount(dir); err != nil {
		return fmt.Errorf("%s: %w", dir, err)
	}
	return nil
}

// Detach removes the mount on dir at once, even if it is in use, and asks nothing
// of its server. That closes the volume when the last open file has been closed.
func Detach(dir string) error {
	at, err := findOurMount(dir, "umount")
	if err == nil {
		err = detach(at.path, true)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", dir, err)
	}
	return nil
}

// findOurMount is findMountpoint for a directory that a volume must be mounted on.
func findOurMount(dir, otherwise string) (mountpoint, error) {
	at, err := findMountpoint(dir)
	switch {
	case errors.Is(err, unix.ENOTDIR):
		err = fmt.Errorf("%w; name the mount point, which 'findmnt -t %s' lists", err, fsType)
	case err != nil:
	case at.fsType == "":
		err = errors.New("nothing is mounted there")
	case at.fsType != fsType:
		err = fmt.Errorf("the filesystem there is %s, not %s; use %s", at.fsType, subtype, otherwise)
	}
	return at, err
}

func unmount(dir string) error {
	at, err := findOurMount(dir, "umount")
	if err != nil {
		return err
	}

	// This is the last chance to hear that the device has failed.
	syncErr := at.useRoot(unix.Fsync)
	dead := isDisconnected(syncErr)
	if err := detach(at.path, dead); errors.Is(err, unix.EBUSY) {
		return fmt.Errorf("%w; end the programs that use it, which 'fuser -vm' lists", err)
	} else if err != nil {
		return err
	}
	if err := awaitServer(at); err != nil {
		return err
	}
	if syncErr != nil && !dead && !at.readOnly && !errors.Is(syncErr, unix.EACCES) {
		return fmt.Errorf("unmounted, but the last changes were not saved: %w; see the mount's log", syncErr)
	}
	return nil
}

// awaitServer returns when the server of a mount that is gone has finished.
func awaitServer(was mountpoint) error {
	b := openBeacon(was.path)
	defer b.close()
	b.tune(was)
	for began := time.Now(); b.shows(running); time.Sleep(time.Millisecond) {
		if time.Since(began) > releaseGrace && b.shows(serving) {
			return ErrStillMounted
		}
	}
	return nil
}
