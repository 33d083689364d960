// Package volumetest is what the tests of a volume share: a [Fixture] that
// formats, opens and at last checks an image, [Paths] for working on any volume
// by name, [Populate] for a tree that uses every structure of the format, and
// [Snapshot] for comparing whole trees.
package volumetest

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"path"
	"strings"
	"syscall"

	"github.com/inodefs/inodefs/fsys"
)

// TB is the part of testing.TB that a rapid.T has too.
type TB interface {
	Helper()
	Errorf(format string, args ...any)
	Fatalf(format string, args ...any)
	Cleanup(func())
}

// Paths works on a volume by path, and fails the test at any error. It follows
// no symbolic link and keeps no hold.
type Paths struct {
	fsys.Volume
	T TB
}

// Bytes returns n bytes that depend only on seed and do not repeat.
func Bytes(seed uint64, n int) []byte {
	rng := rand.NewPCG(seed, 0)
	p := make([]byte, 0, n+8)
	for len(p) < n {
		p = binary.LittleEndian.AppendUint64(p, rng.Uint64())
	}
	return p[:n]
}

// Resolve returns the inode at a path from dir, and keeps no hold.
func Resolve(v fsys.Volume, dir fsys.Ino, name string) (fsys.Ino, error) {
	for part := range strings.FieldsFuncSeq(name, func(r rune) bool { return r == '/' }) {
		attr, err := v.Lookup(dir, part)
		if err != nil {
			return 0, err
		}
		v.Forget(attr.Ino, 1)
		dir = attr.Ino
	}
	return dir, nil
}

// Must fails the test if err is not nil.
func (p Paths) Must(err error) {
	p.T.Helper()
	if err != nil {
		p.T.Fatalf("%v", err)
	}
}

// WantErr fails the test unless err is, or wraps, want.
func (p Paths) WantErr(err, want error) {
	p.T.Helper()
	if !errors.Is(err, want) {
		p.T.Errorf("error %v, want %v", err, want)
	}
}

// WantFile fails the test unless the file at a path holds want.
func (p Paths) WantFile(name string, want []byte) {
	p.T.Helper()
	got, same := p.ReadFile(name), 0
	for same < min(len(got), len(want)) && got[same] == want[same] {
		same++
	}
	if same != len(got) || same != len(want) {
		p.T.Errorf("%s: has %d bytes, want %d; they differ at offset %d", name, len(got), len(want), same)
	}
}

// Fill creates a file and writes to it until just so many blocks are free.
func (p Paths) Fill(name string, leave uint64) fsys.Ino {
	p.T.Helper()
	ino := p.WriteFile(name, nil)
	for off := int64(0); p.Usage().FreeBlocks > leave; {
		blocks := min(max((p.Usage().FreeBlocks-leave)/2, 1), 256)
		n, _, err := p.WriteAt(ino, Bytes(uint64(off), int(blocks)*BlockSize), off, 0)
		if errors.Is(err, syscall.ENOSPC) {
			break
		}
		p.mustAt(name, err)
		off += int64(n)
	}
	return ino
}

func (p Paths) mustAt(name string, err error) {
	p.T.Helper()
	if err != nil {
		p.T.Fatalf("%s: %v", name, err)
	}
}

// Ino returns the inode at a path.
func (p Paths) Ino(name string) fsys.Ino {
	p.T.Helper()
	ino, err := Resolve(p.Volume, fsys.RootIno, name)
	p.mustAt(name, err)
	return ino
}

// Split returns the directory of a path, and its last name.
func (p Paths) Split(name string) (fsys.Ino, string) {
	p.T.Helper()
	dir, base := path.Split(name)
	return p.Ino(dir), base
}

// Stat returns the attributes at a path.
func (p Paths) Stat(name string) fsys.Attr {
	p.T.Helper()
	attr, err := p.GetAttr(p.Ino(name))
	p.mustAt(name, err)
	return attr
}

// Usage returns the volume's size and free space.
func (p Paths) Usage() fsys.Usage {
	p.T.Helper()
	usage, err := p.StatFS()
	p.Must(err)
	return usage
}

// Make creates a file of any type.
func (p Paths) Make(name string, spec fsys.Spec) fsys.Ino {
	p.T.Helper()
	dir, base := p.Split(name)
	attr, err := p.Create(dir, base, spec)
	p.mustAt(name, err)
	p.Forget(attr.Ino, 1)
	return attr.Ino
}

// Mkdir creates a directory.
func (p Paths) Mkdir(name string) fsys.Ino {
	p.T.Helper()
	return p.Make(name, fsys.Spec{Mode: fsys.TypeDir | 0o755})
}

// Symlink creates a symbolic link.
func (p Paths) Symlink(target, name string) fsys.Ino {
	p.T.Helper()
	return p.Make(name, fsys.Spec{Mode: fsys.TypeSymlink | 0o777, Target: target})
}

// WriteFile creates a regular file that holds data.
func (p Paths) WriteFile(name string, data []byte) fsys.Ino {
	p.T.Helper()
	ino := p.Make(name, fsys.Spec{Mode: fsys.TypeRegular | 0o644})
	p.Write(ino, data, 0)
	return ino
}

// Write writes all of data.
func (p Paths) Write(ino fsys.Ino, data []byte, off int64) {
	p.T.Helper()
	if n, _, err := p.WriteAt(ino, data, off, 0); err != nil || n != len(data) {
		p.T.Fatalf("inode %d: wrote %d of %d bytes at %d: %v", ino, n, len(data), off, err)
	}
}

// Read returns up to n bytes.
func (p Paths) Read(ino fsys.Ino, off int64, n int) []byte {
	p.T.Helper()
	data := Bytes(0, n) // so that a hole has to be cleared
	n, err := p.ReadAt(ino, data, off)
	p.Must(err)
	return data[:n]
}

// ReadFile returns the contents of a regular file.
func (p Paths) ReadFile(name string) []byte {
	p.T.Helper()
	attr := p.Stat(name)
	return p.Read(attr.Ino, 0, int(attr.Size)+1)
}

// Change sets attributes, and returns the new ones.
func (p Paths) Change(ino fsys.Ino, change fsys.Change) fsys.Attr {
	p.T.Helper()
	attr, err := p.SetAttr(ino, change)
	p.Must(err)
	return attr
}

// Truncate sets a file's size.
func (p Paths) Truncate(ino fsys.Ino, size int64) {
	p.T.Helper()
	p.Change(ino, fsys.Change{Fields: fsys.ChangeSize, Size: size})
}

// Hold takes a hold on the inode at a path, as opening it would.
func (p Paths) Hold(name string) fsys.Ino {
	p.T.Helper()
	attr, err := p.Lookup(p.Split(name))
	p.mustAt(name, err)
	return attr.Ino
}

// HardLink gives a file another name.
func (p Paths) HardLink(oldName, newName string) {
	p.T.Helper()
	ino := p.Hold(oldName)
	dir, base := p.Split(newName)
	_, err := p.Link(ino, dir, base)
	p.mustAt(newName, err)
	p.Forget(ino, 2)
}

// Move renames a file.
func (p Paths) Move(oldName, newName string) {
	p.T.Helper()
	oldDir, oldBase := p.Split(oldName)
	newDir, newBase := p.Split(newName)
	p.mustAt(oldName, p.Rename(oldDir, oldBase, newDir, newBase, fsys.RenameOptions{}))
}

// Remove removes a file or an empty directory.
func (p Paths) Remove(name string) {
	p.T.Helper()
	remove := p.Unlink
	if p.Stat(name).Mode.IsDir() {
		remove = p.Rmdir
	}
	p.mustAt(name, remove(p.Split(name)))
}

// Tree returns the volume's Snapshot.
func (p Paths) Tree() Tree {
	p.T.Helper()
	tree, err := Read(p.Volume)
	p.Must(err)
	return tree
}

// WantTree fails the test unless the volume holds what want does.
func (p Paths) WantTree(want Tree) {
	p.T.Helper()
	if diff := p.Tree().Diff(want); diff != "" {
		p.T.Fatalf("the tree is not as it should be:\n%s", diff)
	}
}
