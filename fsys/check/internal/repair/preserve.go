package repair

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/check/internal/survey"
)

// A repair leaves the snapshots as they were by two rules. It takes no block that one
// has, and before it changes a block that one shares it copies that aside. A node that it
// only frees needs no copy: the node is at home, and is pinned when the bitmap changes.

// A debt is a copy that is yet to be made.
type debt struct {
	layout.Header        // the original's, whose Commit is that from which it is shared
	body          []byte // nil if it is lost to damage
}

// owes returns the debt for a block that is about to change, and whether there is any.
// block is what it holds, or nil if that is damaged.
func (r *repair) owes(ref layout.Ref, block []byte) (debt, bool) {
	from := r.Snapshots.LastCopied(ref)
	if block != nil {
		from = max(from, layout.ReadHeader(block).Commit)
	}
	for _, snap := range r.Snapshots.Standing.From(from) {
		switch {
		case !r.Had(snap.Commit, ref):
		case block == nil:
			return debt{layout.Header{Ref: ref, Commit: snap.Commit}, nil}, true
		default:
			return debt{layout.Header{Ref: ref, Commit: from}, layout.Body(block)}, true
		}
	}
	return debt{}, false
}

// atHome returns a block as the last commit has it, or nil if it is damaged.
func (r *repair) atHome(ref layout.Ref) []byte {
	block := make([]byte, layout.BlockSize)
	if r.Read(ref, block) != nil {
		return nil
	}
	return block
}

// preserve copies aside the blocks that the batch changes and a snapshot shares.
func (r *repair) preserve() {
	if !r.preserving || len(r.Snapshots.Standing) == 0 {
		return
	}
	for _, addr := range slices.Sorted(maps.Keys(r.pending)) {
		ref := layout.ReadHeader(r.pending[addr]).Ref
		if ref.Kind.OfSnapshots() || ref.Kind.IsTree() && !r.reserved.Has(addr) {
			continue
		}
		if d, ok := r.owes(ref, r.atHome(ref)); ok {
			r.debts = append(r.debts, d)
		}
	}
	r.pay()
}

// pay makes the copies that are owed.
func (r *repair) pay() {
	for r.Failed == nil {
		r.debts = slices.DeleteFunc(r.debts, func(d debt) bool {
			return r.Snapshots.LastCopied(d.Ref) > d.Commit || len(r.Snapshots.Standing.From(d.Commit)) == 0
		})
		err := r.amend(r.Super, len(r.debts), func(a *amendment, i int) error { return a.copyAside(r.debts[i]) })
		if !errors.Is(err, syscall.ENOSPC) || !r.makeRoom() {
			r.fail(err)
			break
		}
	}
	for _, d := range r.debts {
		if sharers := r.Snapshots.Standing.From(d.Commit); d.body == nil && len(sharers) > 0 {
			r.note(survey.At(d.Addr, 0), "snapshot %q and any later one had this block of the %v too, and still read it as damaged", sharers[0].Name, d.Kind)
		}
	}
	r.debts = nil
}

func (a *amendment) copyAside(d debt) error {
	if d.Kind == layout.KindBlockBitmap {
		d.body = a.r.pinnable(d.Owner, d.body)
	}
	c, err := a.tx.Preserve(d.Header, d.body, a.r.log.Next())
	a.copies = append(a.copies, c)
	// Sealed again, the original has a commit that tells it from the copy. A damaged one
	// stays so until what it cost has been dealt with.
	if block := a.r.atHome(d.Ref); block != nil {
		a.changed[d.Addr] = block
	}
	return err
}

// pinnable returns those bits of a block of the bitmap that a new copy of it may have.
func (r *repair) pinnable(index uint64, bits layout.Bitmap) layout.Bitmap {
	rest := make(layout.Bitmap, layout.BodySize)
	copy(rest, survey.Without(survey.Without(bits, r.Snapshots.Own[index]), r.Snapshots.Left[index]))
	within := int(r.Super.BitmapSpan(index).Count)
	rest.Clear(within, layout.BitsPerBlock-within)
	return rest
}

// reserve finds the blocks that the snapshots have: those that are pinned, and those
// that will be when a block of the bitmap that they share is copied.
func (r *repair) reserve() {
	r.reserved, r.cursor = survey.Union(r.Snapshots.Pinned, r.Snapshots.Tree), 0
	if len(r.Snapshots.Standing) == 0 {
		return
	}
	for ref := range r.BlockBitmap(r.State.BitmapHigh) {
		if d, ok := r.owes(ref, r.atHome(ref)); ok {
			r.reserved.AddAll(survey.BlockSet{ref.Owner: d.body})
		}
	}
	for _, d := range r.debts {
		if d.Kind == layout.KindBlockBitmap {
			r.reserved.AddAll(survey.BlockSet{d.Owner: d.body})
		}
	}
}

// reconstruct notes the debts that cannot be paid with what a block now holds: for the
// state, which the repair has marked, and for each faulty block of a bitmap. Those hold
// nothing that a survey of a snapshot cannot tell.
func (r *repair) reconstruct() {
	if len(r.Snapshots.Standing) == 0 {
		return
	}
	// A snapshot that shares the state is to have the right one, and so these blocks too.
	for ref := range r.BlockBitmap(r.Used.High()) {
		r.Unsound[ref] = r.Unsound[ref] || ref.Owner >= r.State.BitmapHigh
	}
	r.State.BitmapHigh = max(r.State.BitmapHigh, r.Used.High())
	r.saveState()
	r.commit()

	var blank []debt
	state := r.Super.StateRef()
	if d, ok := r.owes(state, r.unmarked); ok && d.body != nil {
		r.debts = append(r.debts, d)
	} else if ok {
		blank = append(blank, debt{d.Header, make([]byte, layout.BodySize)})
	}
	for ref, unsound := range r.Unsound {
		if !unsound || ref == state {
			continue
		}
		if d, ok := r.owes(ref, r.atHome(ref)); ok {
			blank = append(blank, debt{d.Header, make([]byte, layout.BodySize)})
		}
	}
	slices.SortFunc(blank, func(a, b debt) int { return cmp.Compare(a.Addr, b.Addr) })
	r.fillIn(blank)
	r.debts = append(r.debts, blank...)
}

// fillIn gives debts the bodies that their snapshots imply. All that share a block agree
// on it, so an older one is asked only for what damage hides from the newer.
func (r *repair) fillIn(debts []debt) {
	for _, snap := range slices.Backward(r.Snapshots.Standing) {
		if debts = slices.DeleteFunc(slices.Clone(debts), func(d debt) bool { return snap.Commit < d.Commit }); len(debts) == 0 {
			return
		}
		past, err := r.Past(snap.Commit, survey.Scope{Stage: "repairing", Progress: r.progress})
		if r.fail(err); r.Failed != nil {
			return
		}
		// A pinned block that the volume still has was in use all the while.
		if past.Used.AddAll(r.Used.Within(r.Snapshots.Pinned)); past.Partial() {
			past.Used.AddAll(r.Used)
		}
		for _, c := range r.Snapshots.AllCopies() {
			if c.Of.Kind.IsTree() && c.Serves(snap.Commit) {
				past.Used.Add(survey.OneBlock(c.Of.Addr)) // even if damage hides the way to it
			}
		}
		for _, d := range debts {
			past.Imply(d.Ref, d.body)
		}
		if !past.Partial() {
			return
		}
	}
}
