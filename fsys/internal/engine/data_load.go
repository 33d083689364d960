package engine

import (
	"fmt"
	"sync"
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/raw"
	"github.com/inodefs/inodefs/fsys/internal/volume"
)

// maxStep is the most blocks that one step reads or writes: enough for 1 MiB at
// any offset.
const maxStep = 257

// stages are buffers for transfers that do not begin and end with a block.
var stages = sync.Pool{New: func() any { return new([maxStep * blockSize]byte) }}

// A fileState is what a step saw of a regular file. All but atimeStale stays true
// for as long as the file's lock is held.
type fileState struct {
	size      int64
	flags     volume.Flags
	inline    bool
	bare      bool // it has no extents
	trimming  bool
	atime     atimeState
	staleTail bool // the block that was read last holds something past the size
}

func (in *inode) state() fileState {
	return fileState{
		size: int64(in.Size), inline: in.inline(), bare: in.inline() || in.data.Empty(),
		trimming: in.Flags&layout.Trimming != 0, flags: in.flags(),
	}
}

// A blockMap says where some blocks of a file are, and what they must sum to.
type blockMap struct {
	extents []layout.Extent
	sums    [maxStep]uint32
	inline  [layout.InlineSize]byte
}

var blockMaps = sync.Pool{New: func() any { return new(blockMap) }}

// readBlocks fills buf with verified blocks of a file, as far as the one that
// holds its end, which it pads with zeros. With an error, sound is how many blocks
// at the start of buf are right. The caller holds the file's lock.
func (e *Engine) readBlocks(ino Ino, first uint64, buf []byte) (file fileState, sound uint64, _ error) {
	m := blockMaps.Get().(*blockMap)
	defer blockMaps.Put(m)
	var limit uint64
	err := e.view(func(tx *tx) error {
		in, err := tx.regular(ino)
		if err != nil {
			return err
		}
		file = in.state()
		file.atime = in.atimeState()
		limit = max(first, min(first+uint64(len(buf)/blockSize), blocksFor(file.size)))
		return m.load(in, first, limit)
	})
	if err != nil || first == limit {
		return file, 0, err
	}

	buf = buf[:(limit-first)*blockSize]
	if sound, err = e.readMapped(ino, m, first, buf); err != nil {
		clear(buf[sound*blockSize:])
		return file, sound, e.reportedData(err)
	}
	if file.inline && first == 0 {
		copy(buf, m.inline[:])
	}
	if end := uint64(file.size) - first*blockSize; end < uint64(len(buf)) {
		file.staleTail = !raw.AllZero(buf[end:])
		clear(buf[end:])
	}
	return file, 0, nil
}

func (m *blockMap) load(in *inode, first, limit uint64) (err error) {
	if in.inline() {
		m.inline = in.Data
	}
	if m.extents, err = in.extents(m.extents[:0], first, limit); err != nil {
		return err
	}
	for i, ext := range m.extents {
		ext = ext.Slice(first, limit)
		if m.extents[i] = ext; ext.State == layout.Written {
			if err := in.tx.alloc.Checksums(ext.Start, m.sums[ext.First-first:][:ext.Count]); err != nil {
				return err
			}
		}
	}
	return nil
}

// readMapped is the only way in for file data. With an error it returns how many
// blocks at the start of buf are right.
func (e *Engine) readMapped(ino Ino, m *blockMap, first uint64, buf []byte) (filled uint64, _ error) {
	for _, ext := range m.extents {
		if ext.State == layout.Unwritten {
			continue
		}
		at := ext.First - first
		clear(buf[filled*blockSize : at*blockSize])
		if ext.State == layout.Lost {
			return at, fmt.Errorf("inode %d lost its data at offset %d to damage: %w", ino, ext.First*blockSize, syscall.EIO)
		}
		filled = at + ext.Count
		if _, err := e.dev.ReadAt(buf[at*blockSize:filled*blockSize], ext.Start.Offset()); err != nil {
			return at, err
		}
		for i := range ext.Count {
			if e.sb.DataSum(buf[(at+i)*blockSize:][:blockSize]) != m.sums[at+i] {
				what := fmt.Sprintf("data of inode %d at offset %d", ino, (ext.First+i)*blockSize)
				return at + i, &layout.DamageError{Block: ext.Start + layout.Addr(i), What: what, Problem: "wrong checksum"}
			}
		}
	}
	clear(buf[filled*blockSize:])
	return 0, nil
}
