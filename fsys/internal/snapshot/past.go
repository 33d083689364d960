package snapshot

import (
	"io"
	"sync"
	"sync/atomic"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

const blockSize = layout.BlockSize

// A Past reads a volume's tables, trees and data as they were at one commit, while
// the volume goes on. It keeps the geometry that the volume had when it was made.
//
// Each block that no later commit has changed must be at home, and each that one
// changes must be added before its home is written. A read looks for a copy only
// after it has read the home, so it never has to hold up the writer.
type Past struct {
	home     io.ReaderAt
	sb       layout.Superblock
	commit   uint64
	readCopy func(c layout.Copy, body []byte) error

	live atomic.Pointer[layout.Geometry] // that of the homes: sb's own, until they grow

	mu     sync.RWMutex // guards copies; never held over the device
	copies map[layout.Ref]version
}

// A version is a copy, with its body if that is only in memory.
type version struct {
	layout.Copy
	body []byte
}

// NewPast returns a Past with no copies yet. readCopy fills body with what one holds.
func NewPast(home io.ReaderAt, sb *layout.Superblock, commit uint64, readCopy func(c layout.Copy, body []byte) error) *Past {
	p := &Past{home: home, sb: *sb, commit: commit, readCopy: readCopy, copies: map[layout.Ref]version{}}
	p.live.Store(&p.sb.Geometry)
	return p
}

// Commit returns the last commit that the Past has.
func (p *Past) Commit() uint64 { return p.commit }

// identity is how a reader, who knows only an address, asks for a block.
func identity(ref layout.Ref) layout.Ref {
	if ref.Kind.IsTree() {
		return layout.Ref{Addr: ref.Addr}
	}
	return ref.Placeless()
}

// Add tells of a copy that serves the commit. If body is not nil, it is that of a
// copy which is not stored.
func (p *Past) Add(c layout.Copy, body []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.copies[identity(c.Of)] = version{c, body}
}

// Len returns how many copies have been added.
func (p *Past) Len() int {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return len(p.copies)
}

// Used returns a block of the bitmap that has been added with its body, or nil.
func (p *Past) Used(index uint64) layout.Bitmap {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return p.copies[layout.Ref{Kind: layout.KindBlockBitmap, Owner: index}].body
}

// Grown tells that the homes have a new geometry. The old ones must stay whole until then.
func (p *Past) Grown(g layout.Geometry) { p.live.Store(&g) }

// ReadAt implements io.ReaderAt.
func (p *Past) ReadAt(buf []byte, off int64) (int, error) {
	if err := disk.CheckRange(off, int64(len(buf)), layout.Addr(p.sb.Blocks).Offset()); err != nil {
		return 0, err
	}
	first, skip := layout.Addr(off/blockSize), int(off%blockSize)
	blocks := buf
	if skip != 0 || len(buf)%blockSize != 0 {
		blocks = make([]byte, disk.RoundUp(int64(skip+len(buf)), blockSize))
		defer func() { copy(buf, blocks[skip:]) }()
	}
	live := p.live.Load()
	_, homeErr := p.home.ReadAt(blocks, first.Offset())
	data := p.sb.InData(layout.Run{Start: first, Count: uint64(len(blocks) / blockSize)})
	for i := 0; i < len(blocks); i += blockSize {
		ref := layout.Ref{Addr: first + layout.Addr(i/blockSize)}
		if !data {
			if table, ok := p.sb.TableAt(ref.Addr); ok {
				ref = table
			}
		}
		if err := p.restore(ref, blocks[i:][:blockSize], homeErr == nil, live); err != nil {
			return 0, err
		}
	}
	return len(buf), nil
}

// restore makes a block what it was. Only a table's ref has a kind. If read is set, the
// block has what lay at that address at some time since the homes took the geometry live.
func (p *Past) restore(ref layout.Ref, block []byte, read bool, live *layout.Geometry) error {
	key := ref
	if ref.Kind != 0 {
		key = ref.Placeless()
	}
	for ; ; live, read = p.live.Load(), false {
		home, grown := ref, ref.Kind != 0 && live != &p.sb.Geometry
		if now, ok := live.Place(ref); grown && ok {
			home = now
		}
		var err error
		if !read || home != ref {
			_, err = p.home.ReadAt(block, home.Addr.Offset())
		}
		p.mu.RLock()
		v, copied := p.copies[key]
		p.mu.RUnlock()
		switch {
		case copied:
			return p.fromCopy(v, block)
		case ref.Kind != 0 && p.live.Load() != live:
			continue // the table may have been elsewhere, even if it is back
		case grown && err == nil:
			p.fromGrown(live, home, ref, block)
		}
		return err
	}
}

func (p *Past) fromCopy(v version, block []byte) error {
	clear(block)
	if v.body != nil {
		copy(layout.Body(block), v.body)
	} else if err := p.readCopy(v.Copy, layout.Body(block)); err != nil {
		return err
	}
	ref, _ := p.sb.Place(v.Of)
	p.seal(ref, block, v.From)
	return nil
}

// fromGrown turns a block of a table from what it is at home into what ref names. One
// that is not whole, being damaged or never written, is left so.
func (p *Past) fromGrown(live *layout.Geometry, home, ref layout.Ref, block []byte) {
	switch {
	case ref.Kind == layout.KindBlockBitmap && !live.BitmapStored(ref.Owner, live.BitmapBlocks()):
		clear(block)
	case layout.Verify(block, p.sb.Salt, home) != nil:
		clear(block)
		return
	default:
		live.Detach(home, layout.Body(block))
	}
	p.seal(ref, block, layout.ReadHeader(block).Commit)
}

func (p *Past) seal(ref layout.Ref, block []byte, commit uint64) {
	p.sb.Attach(ref, layout.Body(block))
	ref.Put(block)
	layout.Seal(block, p.sb.Salt, commit)
}
