package fsys

import (
	"errors"

	"github.com/inodefs/inodefs/fsys/internal/volume"
)

// An ExtentLister is a Volume that can say where its files are stored. See
// [volume.ExtentLister].
type ExtentLister = volume.ExtentLister

// An Extent is a run of consecutive blocks. Its fields are with [volume.Extent].
type Extent = volume.Extent

// An ExtentKind says what an extent holds. See [volume.ExtentKind].
type ExtentKind = volume.ExtentKind

// The values of [volume.ExtentKind].
const (
	ExtentData      = volume.ExtentData
	ExtentUnwritten = volume.ExtentUnwritten
	ExtentLost      = volume.ExtentLost
	ExtentTree      = volume.ExtentTree
	ExtentXattrs    = volume.ExtentXattrs
)

// Extents returns the runs of blocks that a file has, or a symbolic link itself.
// The user must be allowed to read it. The error wraps errors.ErrUnsupported
// unless the volume is an [ExtentLister].
func (f *FS) Extents(name string) ([]Extent, error) {
	lister, ok := f.volume.(ExtentLister)
	if !ok {
		return nil, pathError("extents", name, errors.ErrUnsupported)
	}
	var held *pin
	err := f.inspect(onPath(name, keepLink, func(c *viewCall, file pinned) error {
		held = file.pin.share()
		return c.permit(file.Attr, mayRead)
	}))
	defer held.release()
	if err != nil {
		return nil, pathError("extents", name, err)
	}
	extents, err := lister.Extents(held.number())
	return extents, pathError("extents", name, err)
}
