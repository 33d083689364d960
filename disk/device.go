// Package disk holds the storage that a volume lies on: files, block devices,
// memory, and windows onto any of them.
//
// A Device promises little, and the filesystem assumes no more. A write is
// visible to later reads at once, but is durable only after a Flush that began
// after it has returned. Until then writes may reach the medium in any order,
// or in part: only an aligned sector of 512 bytes lands whole. A device that
// was never written may hold anything.
package disk

import (
	"errors"
	"fmt"
	"io"
	"syscall"
)

// SectorSize is the largest write that a power cut is assumed not to tear.
const SectorSize = 512

// A Device is an array of bytes that is safe for concurrent use.
//
// ReadAt and WriteAt move all of their bytes or return an error. Errors wrap
// a syscall.Errno where one applies.
type Device interface {
	io.ReaderAt
	io.WriterAt
	io.Closer

	// Flush makes durable every write that returned before the call.
	Flush() error

	// Discard says that a range is no longer needed, and leaves its contents
	// undefined. A device that cannot returns errors.ErrUnsupported.
	Discard(off, length int64) error

	// Info describes the device.
	Info() Info
}

// Info describes a Device.
type Info struct {
	Name     string // the path or address, for messages
	Size     int64  // in bytes
	ReadOnly bool

	// Lock identifies the file lock that the device is held under, by the
	// host's boot and the file's device and inode numbers. It is empty for a
	// device that others may have open for writing at the same time, and
	// "memory" for one that no other process can reach.
	Lock string

	// SectorSize is the unit in which the device's partition table counts, in
	// bytes. It is zero for a device that does not say, such as a regular file.
	SectorSize int64
}

// A Resizer is a Device whose size can be changed.
type Resizer interface {
	Device

	// Resize sets the size in bytes. It is durable after the next Flush.
	Resize(size int64) error
}

// A Reserver is a Device that may take its space from a host only as it is written.
type Reserver interface {
	Device

	// Reserve sees that writes to a range will not fail for lack of space, until
	// it is discarded. It changes no byte. If the host has too little the error
	// wraps ENOSPC or EDQUOT, and a part of the range may stay reserved. If the
	// host cannot promise, the error is errors.ErrUnsupported.
	Reserve(off, length int64) error
}

// Reserve reserves a range of any device. One that is no Reserver gives
// errors.ErrUnsupported.
func Reserve(dev Device, off, length int64) error {
	if r, ok := dev.(Reserver); ok {
		return r.Reserve(off, length)
	}
	return errors.ErrUnsupported
}

// CheckRange returns an error unless length bytes at off lie within a device of
// the given size. It is for implementations of Device.
func CheckRange(off, length, size int64) error {
	if off < 0 || length < 0 || off > size || length > size-off {
		return fmt.Errorf("%d bytes at offset %d lie outside the device's %d: %w", length, off, size, syscall.EIO)
	}
	return nil
}
