package repair

import (
	"fmt"
	"strings"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/check/internal/survey"
	"github.com/inodefs/inodefs/fsys/internal/btree"
)

// lostAndFound gives names to inodes that have none.
type lostAndFound struct {
	*repair
	formerNames map[uint64]string
	dir         uint64 // once it has been found or made
}

// adopt names an inode "#12", or "#12.unverified" if it is Suspect, and adds its
// former name if that is known. If there is no room it stays nameless, and a fault.
func (l *lostAndFound) adopt(in *survey.Inode) {
	doubted := in.Flags&layout.Suspect != 0
	in.Flags &^= layout.Suspect
	if in.Links == 0 && (in.Type() != layout.TypeDir || in.DataTree().Root.Len() == 0) {
		// It was deleted while it was open, and the next writer will free it.
		if doubted {
			l.save(in)
		}
		return
	}

	short := fmt.Sprintf("#%d", in.Ino)
	if doubted {
		short += ".unverified"
	}
	name := short
	if former := strings.TrimPrefix(strings.TrimPrefix(l.formerNames[in.Ino], short), "."); former != "" && l.roomy() {
		name += "." + former[:min(len(former), maxFormerName)]
	}
	if !l.link(l.directory(), name, in) {
		return
	}
	l.save(in)
	l.note(survey.Place{Inode: in.Ino}, "gave it this name")
	if doubted {
		text := "its contents cannot be verified"
		if path := l.formerPaths[in.Ino]; path != "" {
			text = fmt.Sprintf("%s; it was %q", text, path)
		}
		l.unverified.Add(survey.Finding{Place: survey.Place{Inode: in.Ino}, Text: text})
	}
}

// maxFormerName leaves room for what goes before and after.
const maxFormerName = layout.MaxName - 55

// roomy reports whether there is space to spare for long names.
func (l *lostAndFound) roomy() bool {
	const spare = 64
	var taken []layout.Addr
	for len(taken) < spare {
		addr, err := l.take()
		if err != nil {
			break
		}
		taken = append(taken, addr)
	}
	for _, addr := range taken {
		l.release(addr)
	}
	return len(taken) == spare
}

// directory returns lost+found, and makes it if need be. If that cannot be done,
// for want of an inode, the root serves.
func (l *lostAndFound) directory() uint64 {
	if l.dir != 0 {
		return l.dir
	}
	l.dir = layout.RootInode
	root := l.load(layout.RootInode)
	for n := 0; l.Failed == nil; n++ {
		name := numbered("lost+found", n)
		switch e, _ := l.lookup(root, name); {
		case e.Type == layout.TypeDir:
			l.dir = e.Inode
		case e.Inode != 0:
			continue
		default:
			l.makeDirectory(root, name)
		}
		break
	}
	return l.dir
}

func (l *lostAndFound) makeDirectory(root *survey.Inode, name string) {
	ino := uint64(layout.RootInode)
	for ino <= l.High() && l.Inodes.Of(ino).Is != 0 {
		ino++
	}
	in := newInode(ino, layout.TypeDir, l.nextGeneration(), ownerOf(root))
	if !l.Super.HasInode(ino) || !l.link(root.Ino, name, in) {
		return
	}
	if ino > l.High() {
		ref, _ := l.Super.InodeRef(ino)
		l.create(ref)
		l.State.InodeHigh = ino
		l.saveState()
	}
	l.save(in)
	l.dir = ino
	l.settle()
}

func numbered(name string, n int) string {
	if n == 0 {
		return name
	}
	return fmt.Sprintf("%s.%d", name, n)
}

// lookup returns a directory's entry of some name, without the name, and a key
// that is free for it, or 0.
func (r *repair) lookup(dir *survey.Inode, name string) (found layout.Entry, free uint64) {
	hash := r.Super.EntryKey(name)
	free = hash
	r.eachItem(dir.DataTree(), hash, hash+layout.Collisions, func(it layout.Item) {
		if e := it.Entry(); string(e.Name) == name {
			found = layout.Entry{Inode: e.Inode, Type: e.Type}
		}
		if it.Key == free {
			free++
		}
	})
	if free == hash+layout.Collisions {
		free = 0
	}
	return found, free
}

// link adds an entry, with a number after the name if it is taken, and reports
// whether there was room.
func (r *repair) link(dirIno uint64, name string, in *survey.Inode) bool {
	dir := r.load(dirIno)
	for n := 0; r.Failed == nil; n++ {
		e := layout.Entry{Inode: in.Ino, Type: in.Type(), Name: []byte(numbered(name, n))}
		if other, key := r.lookup(dir, string(e.Name)); other.Inode == 0 && key != 0 {
			linked := r.change(dir, dir.DataTree(), func(bt *btree.Tree) error { return bt.Put(e.Item(key)) })
			if linked {
				r.CountName(dirIno, e)
			}
			return linked
		}
	}
	return false
}
