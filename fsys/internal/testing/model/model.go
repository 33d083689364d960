// Package model is the plainest fsys.Volume that could be right: maps in memory,
// with no limit of space and no notion of a device. Tests hold the engine to it.
//
// It is written from the contract of fsys.Volume and from what Linux does, and
// shares no code with the engine. Where two mistakes coincide it gives the error
// that Linux would. It never updates an access time, and is for one goroutine.
package model

import (
	"cmp"
	"errors"
	"maps"
	"path"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

// A Model is a volume. It never reuses an inode number.
type Model struct {
	now    func() time.Time
	inodes map[fsys.Ino]*inode
	serial uint64 // the last inode number or directory position given out

	snapshots []snapshot // never changed in place
}

var _ fsys.Volume = (*Model)(nil)

type inode struct {
	fsys.Attr
	holds   uint64
	target  string
	blocks  map[int64]string // by offset; zeros beyond Size
	xattrs  map[string]string
	parent  fsys.Ino
	entries map[string]entry
}

type entry struct {
	ino  fsys.Ino
	next uint64
}

// Of returns a model that holds what v does, under the same inode numbers.
func Of(v fsys.Volume, now func() time.Time) (*Model, error) {
	tree, err := volumetest.Read(v)
	if err != nil {
		return nil, err
	}
	m := &Model{now: now, inodes: map[fsys.Ino]*inode{}, serial: dotdotNext}
	for _, name := range slices.Sorted(maps.Keys(tree)) {
		node, dir := tree[name], tree[path.Dir(name)].Ino
		if name == node.FirstName {
			in := m.add(node.Attr)
			in.target, in.parent = node.Target, dir
			maps.Copy(in.xattrs, node.Xattrs)
			err = errors.Join(err, volumetest.DataBlocks(v, node.Attr, func(off int64) {
				in.blocks[off] = cmp.Or(node.Blocks[off], zeroBlock)
			}))
		}
		m.serial = max(m.serial, uint64(node.Ino)) + 1
		if name != "/" {
			m.inodes[dir].entries[path.Base(name)] = entry{node.Ino, m.serial}
		}
	}
	if e, ok := v.(*fsys.Engine); ok && err == nil {
		err = m.addSnapshotsOf(e)
	}
	return m, err
}

func (m *Model) add(attr fsys.Attr) *inode {
	in := &inode{Attr: attr, blocks: map[int64]string{}, xattrs: map[string]string{}, entries: map[string]entry{}}
	m.inodes[attr.Ino] = in
	return in
}

// Clone returns a separate volume in the same state, with the same clock.
func (m *Model) Clone() *Model {
	c := &Model{now: m.now, inodes: make(map[fsys.Ino]*inode, len(m.inodes)), serial: m.serial, snapshots: m.snapshots}
	for ino, in := range m.inodes {
		copied := *in
		copied.blocks, copied.xattrs, copied.entries = maps.Clone(in.blocks), maps.Clone(in.xattrs), maps.Clone(in.entries)
		c.inodes[ino] = &copied
	}
	return c
}

// SetClock replaces the clock.
func (m *Model) SetClock(now func() time.Time) { m.now = now }

// Tree returns what volumetest.Read would, without copying any contents.
func (m *Model) Tree() volumetest.Tree {
	tree := volumetest.Tree{}
	var visit func(name string, in *inode)
	visit = func(name string, in *inode) {
		tree[name] = m.Node(in.Ino)
		for child, e := range in.entries {
			visit(strings.TrimSuffix(name, "/")+"/"+child, m.inodes[e.ino])
		}
	}
	visit("/", m.inodes[fsys.RootIno])
	tree.NameLinks()
	return tree
}

// Node returns what volumetest.ReadNode would, for an inode that exists.
func (m *Model) Node(ino fsys.Ino) volumetest.Node {
	in := m.inodes[ino]
	blocks := maps.Clone(in.blocks)
	maps.DeleteFunc(blocks, func(_ int64, block string) bool { return block == zeroBlock })
	return volumetest.Node{Attr: in.Attr, Blocks: blocks, Target: in.target, Xattrs: maps.Clone(in.xattrs)}
}

func (m *Model) get(ino fsys.Ino) (*inode, error) {
	if in := m.inodes[ino]; in != nil {
		return in, nil
	}
	return nil, syscall.ESTALE
}

// Forget implements fsys.Volume.
func (m *Model) Forget(ino fsys.Ino, n uint64) {
	if in := m.inodes[ino]; in != nil {
		in.holds -= n
		m.reap(in)
	}
}

func (m *Model) reap(in *inode) {
	if in.Links == 0 && in.holds == 0 {
		delete(m.inodes, in.Ino)
	}
}

// GetAttr implements fsys.Volume.
func (m *Model) GetAttr(ino fsys.Ino) (fsys.Attr, error) {
	in, err := m.get(ino)
	if err != nil {
		return fsys.Attr{}, err
	}
	return in.Attr, nil
}

// SetAttr implements fsys.Volume.
func (m *Model) SetAttr(ino fsys.Ino, c fsys.Change) (fsys.Attr, error) {
	has := func(f fsys.ChangeFields) bool { return c.Fields&f != 0 }
	in, err := m.get(ino)
	if err == nil && has(fsys.ChangeSize) {
		if _, err = m.regular(ino); err == nil && c.Size < 0 {
			err = syscall.EINVAL
		}
	}
	if err == nil && (in.immutable() || in.guarded() && has(^(fsys.ChangeTouch|fsys.ChangeDropSetID))) {
		err = syscall.EPERM
	}
	if err != nil {
		return fsys.Attr{}, err
	}

	in.Ctime = m.now()
	if has(fsys.ChangeSize) {
		in.truncate(c.Size)
		in.Mtime = m.now()
	}
	if has(fsys.ChangeSize|fsys.ChangeUID|fsys.ChangeGID) && !in.Mode.IsDir() {
		delete(in.xattrs, capabilities)
	}
	if has(fsys.ChangeDropSetID) {
		in.dropSetID()
	}
	if has(fsys.ChangeMode) {
		in.chmod(c.Mode)
	}
	assign(has(fsys.ChangeUID), &in.UID, c.UID)
	assign(has(fsys.ChangeGID), &in.GID, c.GID)
	assign(has(fsys.ChangeTouch), &in.Atime, m.now())
	assign(has(fsys.ChangeTouch), &in.Mtime, m.now())
	assign(has(fsys.ChangeAtime), &in.Atime, c.Atime)
	assign(has(fsys.ChangeMtime), &in.Mtime, c.Mtime)
	assign(has(fsys.ChangeCtime), &in.Ctime, c.Ctime)
	assign(has(fsys.ChangeBtime), &in.Btime, c.Btime)
	return in.Attr, nil
}

func assign[T uint32 | time.Time](given bool, field *T, value T) {
	if given {
		*field = value
	}
}

func (in *inode) dropSetID() {
	if in.Mode.IsDir() {
		return
	}
	in.Mode &^= fsys.SetUID
	if in.Mode&0o010 != 0 {
		in.Mode &^= fsys.SetGID
	}
}

// touch records a change of contents or entries.
func (m *Model) touch(in *inode) { in.Mtime, in.Ctime = m.now(), m.now() }

// Readlink implements fsys.Volume.
func (m *Model) Readlink(ino fsys.Ino) (string, error) {
	in, err := m.get(ino)
	if err != nil {
		return "", err
	}
	if in.Mode.Type() != fsys.TypeSymlink {
		return "", syscall.EINVAL
	}
	return in.target, nil
}

// StatFS implements fsys.Volume. Only the inodes in use, which are Inodes less
// FreeInodes, mean anything.
func (m *Model) StatFS() (fsys.Usage, error) {
	const plenty = 1 << 62
	return fsys.Usage{
		BlockSize: blockSize, Blocks: plenty, FreeBlocks: plenty,
		Inodes: plenty, FreeInodes: plenty - uint64(len(m.inodes)), MaxName: fsys.MaxName,
	}, nil
}

// Sync implements fsys.Volume.
func (*Model) Sync() error { return nil }

// Close implements fsys.Volume. It drops every hold, and leaves the model as
// the volume would be if it were opened again.
func (m *Model) Close() error {
	for ino, in := range m.inodes {
		m.Forget(ino, in.holds)
	}
	return nil
}
