package minix

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"syscall"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/raw"
)

// maxNames bounds both the names in one directory and those kept in memory.
const maxNames = 1 << 20

// A directory is the checked contents of one. It is read whole, so that a
// lookup need not scan, and never changes afterwards.
//
// An entry that is damaged is left out and the others stay within reach, but
// neither a listing nor a failed lookup passes for complete.
type directory struct {
	ino     fsys.Ino
	entries []fsys.DirEntry // in stored order; Next is the offset of the following slot
	byName  map[string]fsys.Ino
	damage  error // the first
}

// A link is the one name by which a directory is reached.
type link struct {
	parent fsys.Ino
	name   string
}

// Lookup implements fsys.Volume.
func (v *Volume) Lookup(dir fsys.Ino, name string) (fsys.Attr, error) {
	d, err := v.directory(dir)
	if err != nil {
		return fsys.Attr{}, err
	}
	if len(name) > v.sb.NameLength {
		return fsys.Attr{}, syscall.ENAMETOOLONG
	}
	ino, ok := d.byName[name]
	if !ok {
		return fsys.Attr{}, cmp.Or(d.damage, error(syscall.ENOENT))
	}
	return v.GetAttr(ino)
}

// ReadDir implements fsys.Volume. Entries come in the order in which they are
// stored. If some are damaged, the error follows all that are not.
func (v *Volume) ReadDir(dir fsys.Ino, from uint64, yield func(fsys.DirEntry) bool) error {
	d, err := v.directory(dir)
	if err != nil {
		return err
	}
	start, found := slices.BinarySearchFunc(d.entries, from, func(e fsys.DirEntry, from uint64) int {
		return cmp.Compare(e.Next, from)
	})
	if found {
		start++
	}
	for _, e := range d.entries[start:] {
		if !yield(e) {
			return nil
		}
	}
	return d.damage
}

func (v *Volume) directory(ino fsys.Ino) (*directory, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if d := v.directories[ino]; d != nil {
		return d, nil
	}
	in, err := v.Inode(ino)
	if err != nil {
		return nil, err
	}
	if !in.Mode.IsDir() {
		return nil, syscall.ENOTDIR
	}
	d := v.readDirectory(in)
	if v.cachedNames += len(d.byName); v.cachedNames > maxNames {
		clear(v.directories)
		v.cachedNames = len(d.byName)
	}
	v.directories[ino] = d
	return d, nil
}

// readDirectory decodes slots of an inode number and a name. Number 0 marks a
// deleted entry, so holes hold nothing else. The caller holds v.mu.
func (v *Volume) readDirectory(in Inode) *directory {
	d := &directory{ino: in.Ino, byName: map[string]fsys.Ino{}}
	width := v.sb.inodeNumberSize()
	slot := width + int64(v.sb.NameLength)
	block := make([]byte, v.sb.BlockSize)

	readBlock := func(fileOff, devOff int64) error {
		if err := v.read(block, devOff); err != nil {
			return err
		}
		for at := int64(0); at+slot <= min(v.sb.BlockSize, in.Size-fileOff); at += slot {
			e := fsys.DirEntry{Ino: fsys.Ino(number(block[at:], width)), Next: uint64(fileOff + at + slot)}
			if e.Ino == 0 {
				continue
			}
			if len(d.entries) == maxNames {
				return fmt.Errorf("directory inode %d has more than %d names: %w", in.Ino, maxNames, syscall.EFBIG)
			}
			e.Name = raw.UntilNUL(block[at+width : at+slot])
			d.damage = cmp.Or(d.damage, v.admit(d, e))
		}
		return nil
	}
	_, err := v.walk(in, 0, in.Size, func(fileOff, devOff int64) error {
		for at := int64(0); at < min(v.sb.ZoneSize(), in.Size-fileOff); at += v.sb.BlockSize {
			if err := readBlock(fileOff+at, devOff+at); err != nil {
				return err
			}
		}
		return nil
	})
	d.damage = cmp.Or(d.damage, err)
	d.byName["."], d.byName[".."] = in.Ino, v.parent(in.Ino)
	return d
}

// admit adds an entry to d unless it is damaged. The caller holds v.mu.
func (v *Volume) admit(d *directory, e fsys.DirEntry) error {
	_, taken := d.byName[e.Name]
	switch {
	case e.Name == "":
		return v.damage("directory inode %d has an empty name", d.ino)
	case strings.Contains(e.Name, "/"):
		return v.damage("directory inode %d has a name with a slash, %q", d.ino, e.Name)
	case taken:
		return v.damage("directory inode %d has the name %q twice", d.ino, e.Name)

	// The dots follow from the tree, so that they cannot lead out of it.
	case e.Name == ".":
		e.Ino, e.Type = d.ino, fsys.TypeDir
	case e.Name == "..":
		e.Ino, e.Type = v.parent(d.ino), fsys.TypeDir

	default:
		in, err := v.Inode(e.Ino)
		if err != nil {
			return fmt.Errorf("entry %q: %w", e.Name, err)
		}
		if e.Type = in.Mode.Type(); e.Type == fsys.TypeDir {
			this := link{d.ino, e.Name}
			if first, known := v.links[e.Ino]; known && first != this {
				return v.damage("directory loop: %q in inode %d is a second name for directory inode %d", e.Name, d.ino, e.Ino)
			}
			v.links[e.Ino] = this
		}
	}
	d.entries = append(d.entries, e)
	d.byName[e.Name] = e.Ino
	return nil
}

// parent returns the directory that ino was found in, or the root if the caller
// came by the number some other way. The caller holds v.mu.
func (v *Volume) parent(ino fsys.Ino) fsys.Ino { return cmp.Or(v.links[ino].parent, fsys.RootIno) }
