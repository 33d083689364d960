package fsys

import "github.com/inodefs/inodefs/disk/layout"

// A position in a directory is the least key that is yet to be listed. "." and
// ".." take the first two, which no entry can have.
const (
	dotPosition = iota
	dotDotPosition
)

// A listing is read in batches, which grow while the caller keeps asking.
const (
	firstBatch = 32
	maxBatch   = 512
)

// ReadDir implements Volume.
func (e *Engine) ReadDir(dir Ino, from uint64, yield func(DirEntry) bool) error {
	var batch []DirEntry
	for size := firstBatch; ; size = min(2*size, maxBatch) {
		var stale bool
		err := e.view(func(tx *tx) error {
			in, err := tx.directory(dir)
			if err == nil {
				batch, err = in.list(batch[:0], from, size)
				stale = size == firstBatch && in.atimeDue()
			}
			return err
		})
		if err != nil {
			return err
		}
		if stale {
			e.touch(dir)
		}
		for _, entry := range batch {
			if !yield(entry) {
				return nil
			}
			from = entry.Next
		}
		if len(batch) < size {
			return nil
		}
	}
}

// list appends the entries from a position on, until there are size.
func (in *inode) list(batch []DirEntry, from uint64, size int) ([]DirEntry, error) {
	if from <= dotPosition {
		batch = append(batch, DirEntry{".", in.ino, TypeDir, dotPosition + 1})
	}
	if from <= dotDotPosition {
		batch = append(batch, DirEntry{"..", Ino(in.Parent), TypeDir, dotDotPosition + 1})
	}
	err := in.data.Scan(from, layout.MaxKey+1, func(it layout.Item) bool {
		e := it.Entry()
		batch = append(batch, DirEntry{string(e.Name), Ino(e.Inode), Mode(e.Type), it.Key + 1})
		return len(batch) < size
	})
	return batch, err
}
