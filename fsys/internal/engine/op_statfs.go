package engine

import "github.com/inodefs/inodefs/fsys/internal/volume"

// StatFS implements Volume. The reserves are in neither count of blocks.
func (e *Engine) StatFS() (u volume.Usage, err error) {
	err = e.view(func(tx *tx) error {
		state, err := tx.alloc.State()
		if err != nil {
			return err
		}
		u = volume.Usage{
			BlockSize:  blockSize,
			Blocks:     e.sb.DataBlocks() - e.sb.Reserve(),
			FreeBlocks: state.FreeBlocks - min(state.FreeBlocks, e.sb.Reserve()),
			Inodes:     e.sb.Inodes,
			FreeInodes: e.sb.Inodes - state.UsedInodes,
			MaxName:    volume.MaxName,
			ReadOnly:   e.writable() != nil,
		}
		return nil
	})
	return u, err
}
