package model

import (
	"cmp"
	"slices"
	"strings"
	"syscall"

	"github.com/inodefs/inodefs/fsys"
)

// The positions that follow "." and "..".
const dotNext, dotdotNext = 1, 2

func isDots(name string) bool { return name == "." || name == ".." }

// find returns a directory, and the inode that it has under name or nil.
func (m *Model) find(dir fsys.Ino, name string) (parent, child *inode, err error) {
	switch parent, err = m.get(dir); {
	case err != nil:
		return nil, nil, err
	case !parent.Mode.IsDir():
		return nil, nil, syscall.ENOTDIR
	case name == ".":
		return parent, parent, nil
	case name == "..":
		return parent, m.inodes[parent.parent], nil
	case len(name) > fsys.MaxName:
		return nil, nil, syscall.ENAMETOOLONG
	case name == "":
		return nil, nil, syscall.ENOENT
	case strings.ContainsAny(name, "/\x00"):
		return nil, nil, syscall.EINVAL
	}
	return parent, m.inodes[parent.entries[name].ino], nil
}

// vacancy returns a directory that can take the new name.
func (m *Model) vacancy(dir fsys.Ino, name string) (*inode, error) {
	switch parent, child, err := m.find(dir, name); {
	case err != nil:
		return nil, err
	case child != nil:
		return nil, syscall.EEXIST
	case parent.Links == 0:
		return nil, syscall.ENOENT
	case parent.immutable():
		return nil, syscall.EPERM
	default:
		return parent, nil
	}
}

// enter and leave add and remove a name. A directory's own "." is counted when
// it is made and when it is dropped.
func (m *Model) enter(dir *inode, name string, in *inode) {
	m.serial++
	dir.entries[name] = entry{in.Ino, m.serial}
	in.Links++
	in.Ctime = m.now()
	if in.Mode.IsDir() {
		in.parent = dir.Ino
		dir.Links++
	}
	m.touch(dir)
}

func (m *Model) leave(dir *inode, name string, in *inode) {
	delete(dir.entries, name)
	in.Links--
	in.Ctime = m.now()
	if in.Mode.IsDir() {
		dir.Links--
	}
	m.touch(dir)
}

// drop removes a name for good.
func (m *Model) drop(dir *inode, name string, in *inode) {
	m.leave(dir, name, in)
	if in.Mode.IsDir() {
		in.Links--
	}
	m.reap(in)
}

func (in *inode) hold() (fsys.Attr, error) {
	in.holds++
	return in.Attr, nil
}

// Lookup implements fsys.Volume.
func (m *Model) Lookup(dir fsys.Ino, name string) (fsys.Attr, error) {
	_, child, err := m.find(dir, name)
	if child == nil {
		return fsys.Attr{}, cmp.Or[error](err, syscall.ENOENT)
	}
	return child.hold()
}

// ReadDir implements fsys.Volume.
func (m *Model) ReadDir(dir fsys.Ino, from uint64, yield func(fsys.DirEntry) bool) error {
	in, _, err := m.find(dir, ".")
	if err != nil {
		return err
	}
	if in.Links == 0 {
		return syscall.ENOENT
	}
	list := []fsys.DirEntry{
		{Name: ".", Ino: dir, Type: fsys.TypeDir, Next: dotNext},
		{Name: "..", Ino: in.parent, Type: fsys.TypeDir, Next: dotdotNext},
	}
	for name, e := range in.entries {
		list = append(list, fsys.DirEntry{Name: name, Ino: e.ino, Type: m.inodes[e.ino].Mode.Type(), Next: e.next})
	}
	slices.SortFunc(list, func(a, b fsys.DirEntry) int { return cmp.Compare(a.Next, b.Next) })
	for _, e := range list {
		if e.Next > from && !yield(e) {
			break
		}
	}
	return nil
}

// Create implements fsys.Volume.
func (m *Model) Create(dir fsys.Ino, name string, spec fsys.Spec) (fsys.Attr, error) {
	if spec.Mode.Type() == fsys.TypeSymlink && spec.Target == "" {
		return fsys.Attr{}, syscall.ENOENT
	}
	if len(spec.Target) > fsys.MaxTarget {
		return fsys.Attr{}, syscall.ENAMETOOLONG
	}
	parent, err := m.vacancy(dir, name)
	if err != nil {
		return fsys.Attr{}, err
	}
	in := m.spawn(parent, spec)
	m.enter(parent, name, in)
	return in.hold()
}

// CreateUnlinked implements fsys.Volume.
func (m *Model) CreateUnlinked(dir fsys.Ino, spec fsys.Spec) (fsys.Attr, error) {
	parent, _, err := m.find(dir, ".")
	if err != nil {
		return fsys.Attr{}, err
	}
	return m.spawn(parent, spec).hold()
}

// spawn makes an inode that has no name yet.
func (m *Model) spawn(parent *inode, spec fsys.Spec) *inode {
	m.serial++
	now := m.now()
	in := m.add(fsys.Attr{
		Ino: fsys.Ino(m.serial), Mode: spec.Mode, UID: spec.UID, GID: spec.GID,
		Atime: now, Mtime: now, Ctime: now, Btime: now,
	})
	if parent.Mode&fsys.SetGID != 0 {
		in.GID = parent.GID
	}
	if spec.Mode.IsRegular() || spec.Mode.IsDir() {
		in.Flags = parent.Flags & (fsys.FlagNoDump | fsys.FlagNoAtime)
	}
	switch spec.Mode.Type() {
	case fsys.TypeSymlink:
		in.Mode, in.target, in.Size = fsys.TypeSymlink|0o777, spec.Target, int64(len(spec.Target))
		return in
	case fsys.TypeDir:
		in.Links = 1
		in.Mode |= parent.Mode & fsys.SetGID
	case fsys.TypeBlock, fsys.TypeChar:
		in.Device = spec.Device
	}
	in.inherit(parent, spec.Umask)
	return in
}

// Link implements fsys.Volume.
func (m *Model) Link(ino, dir fsys.Ino, name string) (fsys.Attr, error) {
	in, err := m.get(ino)
	if err != nil {
		return fsys.Attr{}, err
	}
	switch parent, err := m.vacancy(dir, name); {
	case err != nil:
		return fsys.Attr{}, err
	case in.Mode.IsDir(), in.guarded():
		return fsys.Attr{}, syscall.EPERM
	default:
		m.enter(parent, name, in)
		return in.hold()
	}
}

// Unlink implements fsys.Volume.
func (m *Model) Unlink(dir fsys.Ino, name string) error {
	parent, child, err := m.find(dir, name)
	switch {
	case child == nil:
		return cmp.Or[error](err, syscall.ENOENT)
	case !isDots(name) && parent.keeps(child):
		return syscall.EPERM
	case child.Mode.IsDir():
		return syscall.EISDIR
	}
	m.drop(parent, name, child)
	return nil
}

// Rmdir implements fsys.Volume.
func (m *Model) Rmdir(dir fsys.Ino, name string) error {
	parent, child, err := m.find(dir, name)
	switch {
	case child == nil:
		return cmp.Or[error](err, syscall.ENOENT)
	case name == ".":
		return syscall.EINVAL
	case name != ".." && parent.keeps(child):
		return syscall.EPERM
	case !child.Mode.IsDir():
		return syscall.ENOTDIR
	case name == ".." || len(child.entries) > 0:
		return syscall.ENOTEMPTY
	}
	m.drop(parent, name, child)
	return nil
}
