package resize

import (
	"fmt"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/engine"
)

// vacate leaves files only the blocks that they may have in g too.
func (v *volume) vacate(g *layout.Geometry, progress func(bytes int64)) error {
	runs := vacated(&v.sb.Geometry, g)
	used, err := v.usedIn(runs)
	if used == 0 || err != nil {
		return err
	}
	v.meter.begin("moving", used)
	moved := func(bytes int64) {
		if v.meter.advance(bytes); progress != nil {
			progress(bytes)
		}
	}
	err = v.withEngine(func(e *engine.Engine) error {
		return engine.Vacate(v.ctx, e, engine.Move{From: runs, Progress: moved})
	})
	if layout.IsDamage(err) {
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	} else if err != nil {
		return err
	}
	used, err = v.usedIn(runs)
	if used > 0 {
		return v.sb.StateRef().Damaged(fmt.Sprintf("%d blocks are in use and belong to no file", used))
	}
	return err
}
