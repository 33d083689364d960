package volumetest

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"sync"
	"syscall"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/raw"
)

// denseLimit is the size up to which a file is read whole, holes and all. The
// holes of a larger one are taken on trust.
const denseLimit = 1 << 20

var buffers = sync.Pool{New: func() any { return new([32 * BlockSize]byte) }}

// Read reads everything on a volume. It goes on past errors, which it keeps
// in each Node's Err and returns together. Reading may change access times,
// unless the volume was opened with fsys.NoAtime.
func Read(v fsys.Volume) (Tree, error) {
	s := reading{v: v, tree: Tree{}, dirs: map[fsys.Ino]bool{}}
	attr, err := v.GetAttr(fsys.RootIno)
	s.visit("/", attr, fsys.RootIno, err)
	s.tree.NameLinks()
	return s.tree, errors.Join(s.errs...)
}

type reading struct {
	v    fsys.Volume
	tree Tree
	dirs map[fsys.Ino]bool // those met so far
	errs []error
}

func (s *reading) visit(name string, attr fsys.Attr, parent fsys.Ino, err error) {
	node := Node{Attr: attr, Err: err}
	if err == nil {
		node = ReadNode(s.v, attr)
	}
	if attr.Mode.IsDir() {
		node.Err = errors.Join(node.Err, s.visitEntries(strings.TrimSuffix(name, "/"), attr.Ino, parent))
	}
	if node.Err != nil {
		s.errs = append(s.errs, fmt.Errorf("%s: %w", name, node.Err))
	}
	s.tree[name] = node
}

func (s *reading) visitEntries(name string, dir, parent fsys.Ino) error {
	if s.dirs[dir] {
		return fmt.Errorf("directory %d has a second name", dir)
	}
	s.dirs[dir] = true
	var dot, dotdot fsys.Ino
	err := s.v.ReadDir(dir, 0, func(e fsys.DirEntry) bool {
		switch e.Name {
		case ".":
			dot = e.Ino
		case "..":
			dotdot = e.Ino
		default:
			child := name + "/" + e.Name
			attr, err := s.v.Lookup(dir, e.Name)
			if err == nil {
				defer s.v.Forget(attr.Ino, 1)
				if _, twice := s.tree[child]; twice || attr.Ino != e.Ino || attr.Mode.Type() != e.Type {
					err = fmt.Errorf("listed twice, or as %+v and not as inode %d of mode %o", e, attr.Ino, attr.Mode)
				}
			}
			s.visit(child, attr, dir, err)
		}
		return true
	})
	if err == nil && (dot != dir || dotdot != parent) {
		return fmt.Errorf(". and .. are %d and %d, want %d and %d", dot, dotdot, dir, parent)
	}
	return err
}

// ReadNode reads everything of one inode but a directory's entries.
func ReadNode(v fsys.Volume, attr fsys.Attr) Node {
	node := Node{Attr: attr}
	switch attr.Mode.Type() {
	case fsys.TypeRegular:
		node.Err = node.readBlocks(v)
	case fsys.TypeSymlink:
		node.Target, node.Err = v.Readlink(attr.Ino)
	}
	node.Err = errors.Join(node.Err, node.readXattrs(v))
	return node
}

func (n *Node) readXattrs(v fsys.Volume) error {
	names, err := v.ListXattr(n.Ino)
	if len(names) > 0 {
		n.Xattrs = map[string]string{}
	}
	for _, name := range names {
		value, getErr := v.GetXattr(n.Ino, name)
		if err = errors.Join(err, getErr); getErr == nil {
			n.Xattrs[name] = string(value)
		}
	}
	return err
}

func (n *Node) readBlocks(v fsys.Volume) error {
	n.Blocks = map[int64]string{}
	if n.Size <= denseLimit {
		return n.readRange(v, 0, n.Size)
	}
	var first error
	err := dataRanges(v, n.Attr, func(from, to int64) {
		first = cmp.Or(first, n.readRange(v, from, to))
	})
	return errors.Join(first, err)
}

// DataBlocks calls visit with the offset of each block of a file that is not in
// a hole. Only a regular file has any.
func DataBlocks(v fsys.Volume, attr fsys.Attr, visit func(off int64)) error {
	return dataRanges(v, attr, func(from, to int64) {
		for ; from < to; from += BlockSize {
			visit(from)
		}
	})
}

// dataRanges calls visit for each range of data, from the start of its block.
func dataRanges(v fsys.Volume, attr fsys.Attr, visit func(from, to int64)) error {
	for off := int64(0); attr.Mode.IsRegular() && off < attr.Size; {
		from, err := v.NextData(attr.Ino, off)
		if errors.Is(err, syscall.ENXIO) {
			break
		}
		if err == nil {
			off, err = v.NextHole(attr.Ino, from)
		}
		if err != nil {
			return err
		}
		if off <= from || off > attr.Size {
			return fmt.Errorf("data at %d ends at %d in a file of %d", from, off, attr.Size)
		}
		visit(from-from%BlockSize, off)
	}
	return nil
}

// readRange keeps the blocks of [from, to) that can be read, and returns the
// first error. After an error it reads a block at a time.
func (n *Node) readRange(v fsys.Volume, from, to int64) (first error) {
	buf := buffers.Get().(*[32 * BlockSize]byte)
	defer buffers.Put(buf)
	for step := int64(len(buf)); from < to; {
		p := buf[:min(step, to-from)]
		count, err := v.ReadAt(n.Ino, p, from)
		if err == nil && count != len(p) {
			err = fmt.Errorf("read %d of %d bytes at %d in a file of %d", count, len(p), from, n.Size)
		}
		if err != nil && first == nil {
			first, step = err, BlockSize
			continue
		}
		clear(buf[len(p):min(len(p)+BlockSize, len(buf))])
		for i := 0; err == nil && i < len(p); i += BlockSize {
			if block := buf[i : i+BlockSize]; !raw.AllZero(block) {
				n.Blocks[from+int64(i)] = string(block)
			}
		}
		from += int64(len(p))
	}
	return first
}
