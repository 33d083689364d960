package engine

import (
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/volume"
)

// StatFS implements Volume. The reserves are in neither count of blocks.
func (e *Engine) StatFS() (u volume.Usage, err error) {
	err = e.view(func(tx *tx) error {
		state, err := tx.alloc.State()
		if err != nil {
			return err
		}
		available, err := tx.alloc.Available()
		if layout.IsDamage(err) && e.opts.ReadOnly { // the files can be read without the snapshots
			available = state.FreeBlocks
		} else if err != nil {
			return err
		}
		u = volume.Usage{
			SnapshotBlocks: state.FreeBlocks - available,
			BlockSize:      blockSize,
			Blocks:         e.sb.DataBlocks() - e.sb.Reserve(),
			FreeBlocks:     available - min(available, e.sb.Reserve()),
			Inodes:         e.sb.Inodes,
			FreeInodes:     e.sb.Inodes - state.UsedInodes,
			MaxName:        volume.MaxName,
			ReadOnly:       e.writable() != nil,
		}
		return nil
	})
	return u, err
}
