package snapshot

import (
	"cmp"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
)

// A List is snapshots, oldest first. It is never changed in place.
type List []layout.Snapshot

// Records appends to list the snapshots that follow its last, those being deleted
// too. After an error it can go on from where it stopped.
func (tx *Tx) Records(list *List) error {
	keys := layout.Keys{Limit: layout.MaxSnapshotCommit + 1}
	if n := len(*list); n > 0 {
		keys.First = (*list)[n-1].Commit + 1
	}
	return tx.scan(keys, func(it layout.Item) bool {
		*list = append(*list, it.Snapshot())
		return true
	})
}

// Record adds a snapshot, or marks one as being deleted, which takes no block.
func (tx *Tx) Record(s layout.Snapshot) error { return tx.put(s.Item()) }

// Erase removes the record of a snapshot whose copies have been discarded.
func (tx *Tx) Erase(s layout.Snapshot) error { return tx.remove(s.Commit) }

// Divide returns the snapshots that stand, and those that are to go: because they
// are being deleted, or are later than the one to which a rollback has begun.
func (l List) Divide(head layout.SnapshotHead) (standing, doomed List) {
	for _, s := range l {
		if s.Deleting || head.Rollback != 0 && s.Commit > head.Rollback {
			doomed = append(doomed, s)
		} else {
			standing = append(standing, s)
		}
	}
	return standing, doomed
}

// Named returns the index of the snapshot that has a name, or -1.
func (l List) Named(name string) int {
	return slices.IndexFunc(l, func(s layout.Snapshot) bool { return s.Name == name })
}

// From returns the snapshots of a commit and of later ones.
func (l List) From(commit uint64) List {
	i, _ := slices.BinarySearchFunc(l, commit, func(s layout.Snapshot, c uint64) int { return cmp.Compare(s.Commit, c) })
	return l[i:]
}

// Need reports whether any of the snapshots has the block as it was from one commit
// until another.
func (l List) Need(from, until uint64) bool {
	later := l.From(from)
	return len(later) > 0 && later[0].Commit < until
}
