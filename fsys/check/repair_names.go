package check

import "github.com/inodefs/inodefs/disk/layout"

// mendNames removes the entries that cannot stand, and then finds a home for each
// inode that is left without one.
func (r *repair) mendNames() {
	for _, t := range r.inodes.all() {
		t.names = 0
	}
	clear(r.dirs)
	home := &lostAndFound{repair: r, formerNames: map[uint64]string{}}
	for ino, t := range r.inodes.all() {
		if t.is == directory && r.failed == nil {
			r.weedDirectory(r.load(ino), home)
		}
	}
	for _, ino := range loops(r.dirs) {
		holder := r.load(r.dirs[ino].holder)
		r.eachItem(holder.dataTree(), 0, noLimit, func(it layout.Item) {
			if it.Entry().Inode == ino {
				r.dropEntry(holder, it, "the directory lay inside itself")
			}
		})
		r.inodes.of(ino).names = 0
	}
	for ino, t := range r.inodes.all() {
		if t.is != 0 && t.names == 0 && ino != layout.RootInode && r.failed == nil {
			home.adopt(r.load(ino))
			r.settle()
		}
	}
}

func (r *repair) weedDirectory(dir *inode, home *lostAndFound) {
	audit := entryAudit{sb: r.sb}
	r.eachItem(dir.dataTree(), 0, noLimit, func(it layout.Item) {
		e := it.Entry()
		if e.Inode > r.high() {
			r.dropEntry(dir, it, "there is no such file")
			return
		}
		t, problem := r.inodes.of(e.Inode), audit.problem(it)
		switch {
		case problem != "":
		case t.is == 0 && e.Type == layout.TypeDir:
			r.save(newInode(e.Inode, layout.TypeDir, r.nextGeneration(), dir.owner()))
			r.note(Place{Inode: e.Inode}, "made the directory anew, empty; its owner, mode and times are lost")
		case t.is == 0:
			problem = "the file is lost"
		case t.is != typeOf(e.Type):
			problem = "its inode is of another type"
		case t.has(suspect):
			problem = "the file is unverified"
		case t.is == directory && t.names > 0:
			problem = "the directory has another"
		}
		if problem == "" {
			r.countName(dir.ino, e)
			return
		}
		if r.dropEntry(dir, it, problem); t.is == typeOf(e.Type) {
			home.formerNames[e.Inode] = string(e.Name)
		}
	})
}

func (r *repair) dropEntry(dir *inode, it layout.Item, reason string) {
	e := it.Entry()
	r.remove(dir, dir.dataTree(), it.Key)
	r.note(Place{Inode: e.Inode, entry: entryName{dir.ino, string(e.Name)}}, "removed the name: %s", reason)
}

func (r *repair) nextGeneration() uint64 {
	r.generation = max(r.generation, r.state.Generation) + 1
	return r.generation
}
