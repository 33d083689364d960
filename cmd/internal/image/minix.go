package image

import (
	"errors"
	"syscall"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/minix"
)

// IsMinix reports whether d holds a MINIX volume. That is asked before whether
// it holds an inodefs one, whose last superblock may outlive mkfs.minix.
func (d *Device) IsMinix() bool {
	_, err := minix.ReadSuperblock(d)
	return err == nil
}

// namesMinix reports whether a file holds a MINIX volume, and so needs neither
// permission to write nor a lock that keeps other readers out.
func (f *Flags) namesMinix(name string) bool {
	if IsRemote(name) {
		return false
	}
	file, err := disk.OpenFile(name, disk.FileOptions{ReadOnly: true})
	if err != nil {
		return false
	}
	defer func() { _ = file.Close() }() // it was only read
	dev, err := f.selectPart(file, true)
	return err == nil && dev.IsMinix()
}

// Diagnose improves on layout.ErrNotImage by saying what d holds instead: a
// MINIX volume, a damaged one, or partitions. Other errors pass as they are.
func (d *Device) Diagnose(err error) error {
	if !errors.Is(err, layout.ErrNotImage) {
		return err
	}
	switch _, minixErr := minix.ReadSuperblock(d); {
	case minixErr == nil:
		return minix.ErrReadOnly
	case errors.Is(minixErr, syscall.EIO), errors.Is(minixErr, syscall.EINVAL):
		return minixErr
	}
	if d.Container != nil { // the usual advice is to format
		return errors.New("it is encrypted, and what it holds is not an inodefs volume")
	}
	return d.ListPartitions(err)
}
