package check

import (
	"errors"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

func checkAndRepair(disk.Device, *layout.Superblock, Options) (*Report, error) {
	return nil, errors.ErrUnsupported
}
