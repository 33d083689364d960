package engine

import "github.com/inodefs/inodefs/disk/layout"

// A piece is new contents for whole blocks of a file.
type piece struct {
	first uint64
	data  []byte

	elsewhere bool // it must not stay in the blocks that it has
}

// A placement is data, and where it is to be written.
type placement struct {
	addr layout.Addr
	data []byte
}

// store is the only way out for file data. In one step it maps the pieces, which
// take the place of any inline bytes, records their checksums, and makes the rest
// of the change, if there is more; then it writes them.
//
// Until they are written the metadata is ahead of the device. The caller holds
// the file's lock, so no reader sees that; and the gate keeps a commit from it.
func (e *Engine) store(ino Ino, pieces []piece, rest func(*inode) error) error {
	m := blockMaps.Get().(*blockMap)
	defer blockMaps.Put(m)
	sums := m.sums[:0]
	for _, p := range pieces {
		for data := p.data; len(data) > 0; data = data[blockSize:] {
			sums = append(sums, e.sb.DataSum(data[:blockSize]))
		}
	}

	var placed []placement
	step := func(tx *tx) error {
		in, err := tx.regular(ino)
		if err != nil {
			return err
		}
		tx.reserve, placed = overwriteReserve, placed[:0]
		sums := sums
		for _, p := range pieces {
			if placed, err = in.place(placed, p, sums); err != nil {
				return err
			}
			sums = sums[len(p.data)/blockSize:]
		}
		if rest == nil {
			return nil
		}
		return rest(in)
	}
	return e.withRoom(func() error {
		e.gate.RLock()
		defer e.gate.RUnlock()
		err := e.run(step, toChange)
		for i := 0; i < len(placed) && err == nil; i++ {
			_, err = e.dev.WriteAt(placed[i].data, placed[i].addr.Offset())
		}
		return err
	})
}

// place finds blocks for a piece. It uses again those in which no commit has
// data: unwritten ones, and those that the running transaction wrote. Every other
// is freed and replaced, so that a crash finds it as it was.
func (in *inode) place(placed []placement, p piece, sums []uint32) ([]placement, error) {
	in.dropInline()
	next, limit := p.first, p.first+uint64(len(p.data)/blockSize)
	use := func(ext layout.Extent) error {
		at := ext.First - p.first
		placed = append(placed, placement{ext.Start, p.data[at*blockSize:][:ext.Count*blockSize]})
		return in.tx.alloc.SetChecksums(ext.Start, sums[at:][:ext.Count])
	}
	replaceUpTo := func(end uint64) error { return in.replace(next, end, layout.Written, use) }
	if p.elsewhere {
		err := replaceUpTo(limit)
		return placed, err
	}

	reusable, err := in.reusable(next, limit)
	if err != nil {
		return nil, err
	}
	for _, ext := range reusable {
		if err := replaceUpTo(ext.First); err != nil {
			return nil, err
		}
		if err := in.markWritten(ext); err != nil {
			return nil, err
		}
		if err := use(ext); err != nil {
			return nil, err
		}
		next = ext.Limit()
	}
	err = replaceUpTo(limit)
	return placed, err
}

// reusable returns the parts of a range that may be written in place.
func (in *inode) reusable(first, limit uint64) (parts []layout.Extent, err error) {
	err = in.eachExtent(first, limit, func(ext layout.Extent) bool {
		for ext = ext.Slice(first, limit); ext.Stored() > 0; {
			yes, count := true, ext.Count
			if ext.State == layout.Written {
				yes, count = in.tx.blocks.Uncommitted(ext.Run)
			}
			if yes {
				parts = append(parts, ext.Slice(ext.First, ext.First+count))
			}
			ext = ext.Slice(ext.First+count, limit)
		}
		return true
	})
	return parts, err
}

func (in *inode) markWritten(ext layout.Extent) error {
	if ext.State == layout.Written {
		return nil
	}
	if err := in.unmap(ext.First, ext.Limit(), false); err != nil {
		return err
	}
	ext.State = layout.Written
	return in.mapExtent(ext)
}
