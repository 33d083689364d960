package engine

import (
	"math/bits"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/volume"
)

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

// ReadDir implements Volume. Of the positions that lie between an entry and the
// next, it gives the one that ends in the most zero bits, so that a caller with
// room for only the high bits can keep nearly all of them.
func (e *Engine) ReadDir(dir Ino, from uint64, yield func(volume.DirEntry) bool) error {
	return e.readDir(dir, from, yield, e.opts.Atime)
}

func (e *Engine) readDir(dir Ino, from uint64, yield func(volume.DirEntry) bool, policy AtimePolicy) error {
	var batch []volume.DirEntry
	for size := firstBatch; ; size = min(2*size, maxBatch) {
		var atime atimeState
		err := e.view(func(tx *tx) error {
			in, err := tx.directory(dir)
			if err == nil {
				batch, err = in.list(batch[:0], from, size)
				atime = in.atimeState()
			}
			return err
		})
		if err != nil {
			return err
		}
		if size == firstBatch {
			e.accessed(dir, atime, policy)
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
func (in *inode) list(batch []volume.DirEntry, from uint64, size int) ([]volume.DirEntry, error) {
	if from <= dotPosition {
		batch = append(batch, volume.DirEntry{Name: ".", Ino: in.ino, Type: volume.TypeDir, Next: dotPosition + 1})
	}
	if from <= dotDotPosition {
		batch = append(batch, volume.DirEntry{Name: "..", Ino: Ino(in.Parent), Type: volume.TypeDir, Next: dotDotPosition + 1})
	}
	var last uint64 // the key of the last entry, or 0 before the first
	err := in.data.Scan(from, layout.MaxKey+1, func(it layout.Item) bool {
		if last != 0 {
			batch[len(batch)-1].Next = roundest(last, it.Key)
		}
		if len(batch) == size {
			return false
		}
		e := it.Entry()
		last = it.Key
		batch = append(batch, volume.DirEntry{Name: string(e.Name), Ino: Ino(e.Inode), Type: Mode(e.Type), Next: roundest(last, layout.MaxKey)})
		return true
	})
	return batch, err
}

// roundest returns the number above low, and not above high, that ends in the
// most zero bits.
func roundest(low, high uint64) uint64 {
	shift := max(bits.Len64(low^high), 1) - 1
	return high >> shift << shift
}
