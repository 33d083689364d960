package repair

import (
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/check/internal/survey"
)

// mendNames removes the entries that cannot stand, and then finds a home for each
// inode that is left without one.
func (r *repair) mendNames() {
	for _, t := range r.Inodes.All() {
		t.Names = 0
	}
	clear(r.Dirs)
	home := &lostAndFound{repair: r, formerNames: map[uint64]string{}}
	for ino, t := range r.Inodes.All() {
		if t.Is == survey.Directory && r.Failed == nil {
			r.weedDirectory(r.load(ino), home)
		}
	}
	for _, ino := range survey.Loops(r.Dirs) {
		holder := r.load(r.Dirs[ino].Holder)
		r.eachItem(holder.DataTree(), 0, survey.NoLimit, func(it layout.Item) {
			if it.Entry().Inode == ino {
				r.dropEntry(holder, it, "the directory lay inside itself")
			}
		})
		r.Inodes.Of(ino).Names = 0
	}
	for ino, t := range r.Inodes.All() {
		if t.Is != 0 && t.Names == 0 && ino != layout.RootInode && r.Failed == nil {
			home.adopt(r.load(ino))
			r.settle()
		}
	}
}

func (r *repair) weedDirectory(dir *survey.Inode, home *lostAndFound) {
	audit := survey.EntryAudit{Super: r.Super}
	r.eachItem(dir.DataTree(), 0, survey.NoLimit, func(it layout.Item) {
		e := it.Entry()
		if e.Inode > r.High() {
			r.dropEntry(dir, it, "there is no such file")
			return
		}
		t, problem := r.Inodes.Of(e.Inode), audit.Problem(it)
		switch {
		case problem != "":
		case t.Is == 0 && e.Type == layout.TypeDir:
			r.save(newInode(e.Inode, layout.TypeDir, r.nextGeneration(), ownerOf(dir)))
			r.note(survey.Place{Inode: e.Inode}, "made the directory anew, empty; its owner, mode and times are lost")
		case t.Is == 0:
			problem = "the file is lost"
		case t.Is != survey.TypeOf(e.Type):
			problem = "its inode is of another type"
		case t.Has(survey.Suspect):
			problem = "the file is unverified"
		case t.Is == survey.Directory && t.Names > 0:
			problem = "the directory has another"
		}
		if problem == "" {
			r.CountName(dir.Ino, e)
			return
		}
		if r.dropEntry(dir, it, problem); t.Is == survey.TypeOf(e.Type) {
			home.formerNames[e.Inode] = string(e.Name)
		}
	})
}

func (r *repair) dropEntry(dir *survey.Inode, it layout.Item, reason string) {
	e := it.Entry()
	r.remove(dir, dir.DataTree(), it.Key)
	r.note(survey.AtEntry(dir.Ino, e), "removed the name: %s", reason)
}

func (r *repair) nextGeneration() uint64 {
	r.Generation = max(r.Generation, r.State.Generation) + 1
	return r.Generation
}
