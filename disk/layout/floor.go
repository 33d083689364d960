package layout

import (
	"errors"

	"github.com/inodefs/inodefs/disk"
)

// LogFloor returns the start of the log, whose space a sparse image keeps even
// when it is closed, so that files can be deleted on a host that has none left.
func (g *Geometry) LogFloor() Run { return Run{g.Log().Start, MinJournalBlocks / 2} }

// KeepLogFloor gives the floor of a log that is not in use its space: by reserving
// it, or else by writing it.
func (g *Geometry) KeepLogFloor(dev disk.Device) error {
	off, length := g.LogFloor().Start.Offset(), int64(g.LogFloor().Count)*BlockSize
	err := disk.Reserve(dev, off, length)
	if errors.Is(err, errors.ErrUnsupported) {
		_, err = dev.WriteAt(make([]byte, length), off)
	}
	return err
}
