package backup

import (
	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/alloc"
)

const (
	// batchSize keeps a batch in the processor's cache between its read and its write.
	batchSize = 512 << 10
	batches   = 4
)

// A tee is a device that also writes elsewhere each block of tables, trees and data
// that is read from it, once. The writing goes on in the background.
type tee struct {
	disk.Device
	sb     *layout.Superblock
	copied alloc.Held

	filling     *batch
	full, empty chan *batch
	done        chan error
}

// A batch is runs of blocks, with their bytes end to end.
type batch struct {
	runs  []layout.Run
	bytes []byte
}

// newTee returns a tee, which calls failed if a write does.
func newTee(dst, src disk.Device, sb *layout.Superblock, failed func(error)) *tee {
	t := &tee{
		Device: src, sb: sb, copied: alloc.Held{}, filling: new(batch),
		full: make(chan *batch, batches), empty: make(chan *batch, batches), done: make(chan error, 1),
	}
	for range batches - 1 {
		t.empty <- new(batch)
	}
	go func() {
		var err error
		for b := range t.full {
			if err == nil {
				if err = b.writeTo(dst); err != nil {
					failed(err)
				}
			}
			b.runs, b.bytes = b.runs[:0], b.bytes[:0]
			t.empty <- b
		}
		t.done <- err
	}()
	return t
}

// ReadAt implements disk.Device, for one goroutine. It copies only whole blocks.
func (t *tee) ReadAt(p []byte, off int64) (int, error) {
	n, err := t.Device.ReadAt(p, off)
	run := layout.Run{Start: layout.Addr(off / layout.BlockSize), Count: uint64(n / layout.BlockSize)}
	if err != nil || off%layout.BlockSize != 0 || run.Count == 0 {
		return n, err
	}
	if _, table := t.sb.TableAt(run.Start); (table || t.sb.InData(run)) && !t.copied.Has(run) {
		t.copied.Add(run)
		t.add(run, p[:run.Count*layout.BlockSize])
	}
	return n, nil
}

func (t *tee) add(run layout.Run, bytes []byte) {
	b := t.filling
	if last := len(b.runs) - 1; last >= 0 && b.runs[last].End() == run.Start {
		b.runs[last].Count += run.Count
	} else {
		b.runs = append(b.runs, run)
	}
	if b.bytes = append(b.bytes, bytes...); len(b.bytes) >= batchSize {
		t.full <- b
		t.filling = <-t.empty
	}
}

// finish waits for the writes, and returns the first that failed.
func (t *tee) finish() error {
	t.full <- t.filling
	close(t.full)
	return <-t.done
}

func (b *batch) writeTo(dst disk.Device) error {
	rest := b.bytes
	for _, run := range b.runs {
		n, err := dst.WriteAt(rest[:run.Count*layout.BlockSize], run.Start.Offset())
		if err != nil {
			return err
		}
		rest = rest[n:]
	}
	return nil
}
