package shell

import (
	"cmp"
	"context"
	"fmt"
	"syscall"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/fsys"
)

// A treeWalk is a tree command under way.
type treeWalk struct {
	*call
	dirs, files, bytes uint64

	// seen holds the directories entered, so that a damaged volume cannot lead
	// in circles, and the files with several names, which count once.
	seen map[fsys.Ino]bool

	unread error // the first directory that could not be listed
}

func (c *call) tree() error {
	top := c.argsOrHere()[0]
	if _, err := c.fs.ReadDir(top); err != nil {
		return err
	}
	w := treeWalk{call: c, seen: map[fsys.Ino]bool{}}
	if err := c.printf("%s\n", c.show(top)); err != nil {
		return err
	}
	if err := w.walk(top, ""); err != nil {
		return err
	}
	err := c.printf("%s, %s, %s in total\n",
		cli.Count(w.dirs, "directory", "directories"), cli.Count(w.files, "file", "files"), cli.Count(w.bytes, "byte", "bytes"))
	return cmp.Or(err, w.unread)
}

// walk lists what is below dir. It goes on past a directory that it cannot read.
func (w *treeWalk) walk(dir, margin string) error {
	entries, err := w.entries(dir)
	if err != nil {
		w.unread = cmp.Or(w.unread, err)
		return context.Cause(w.ctx)
	}
	for i, e := range entries {
		branch, below := "├── ", "│   "
		if i == len(entries)-1 {
			branch, below = "└── ", "    "
		}
		again := w.seen[e.Attr.Ino]
		if e.Attr.Mode.IsDir() || e.Attr.Links > 1 {
			w.seen[e.Attr.Ino] = true
		}
		note := fmt.Sprintf(" (%d)", e.Attr.Size)
		switch e.Attr.Mode.Type() {
		case fsys.TypeDir:
			note = "/"
		case fsys.TypeSymlink:
			note = " -> " + w.show(e.Target)
		case fsys.TypeRegular:
			if !again {
				w.bytes += uint64(e.Attr.Size)
			}
		}
		if err := w.printf("%s%s%s%s\n", margin, branch, w.show(e.Name), note); err != nil {
			return err
		}
		if !e.Attr.Mode.IsDir() {
			w.files++
			continue
		}
		if w.dirs++; again {
			return refuse(inside(dir, e.Name), syscall.ELOOP)
		}
		if err := w.walk(inside(dir, e.Name), margin+below); err != nil {
			return err
		}
	}
	return nil
}
