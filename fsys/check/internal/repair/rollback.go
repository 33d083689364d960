package repair

import (
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/check/internal/survey"
)

// finishRollback makes the volume what the survey has read in its place. The state is
// that already. The tree goes on telling of the rollback until replant replaces it.
func (r *repair) finishRollback() {
	all := r.Snapshots
	standing := all.Standing.From(all.Rollback)
	sound := all.Rollback != 0 && len(standing) > 0
	if all.Torn && !sound && r.rollingBack {
		r.note(survey.Place{}, "a rollback was under way, and damage hides what was left to do; a file may be as it was before or after")
	} else if sound {
		r.note(survey.Place{}, "finished the rollback to snapshot %q", standing[0].Name)
	} else if all.Rollback != 0 {
		r.note(survey.Place{}, "finished the rollback as far as its snapshot could be read")
	}
	if all.Rollback == 0 {
		return
	}
	block := make([]byte, layout.BlockSize)
	for _, c := range all.AllCopies() {
		switch ref, _ := r.Super.Place(c.Of); {
		case !c.Serves(all.Rollback) || ref.Kind == layout.KindState || r.Failed != nil:
		case c.At == 0:
			// What lies there may be of a later time, and must not pass for the snapshot's.
			clear(block)
			_, r.Failed = r.Dev.WriteAt(block, ref.Addr.Offset())
		default:
			// Even if its snapshot is dropped, a copy must last as long as the tree.
			all.Tree.Add(survey.OneBlock(c.At))
			r.fail(r.Read(c.Ref(), block))
			r.Super.Attach(ref, layout.Body(block))
			copy(layout.Body(r.create(ref)), layout.Body(block))
			r.settle()
		}
	}
	if r.Failed == nil {
		r.Failed = r.Dev.Flush()
	}
}
