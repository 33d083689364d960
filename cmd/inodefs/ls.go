package main

import (
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/listing"
	"github.com/inodefs/inodefs/fsys"
)

func init() { register(newLs) }

func newLs() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "ls IMAGE [PATH]",
		Short: "List a directory of an image",
		Long: `List a directory of an image, by default its root, in byte order.
Names that begin with a dot are shown too.`,
		Example: "  inodefs ls -l disk.img /etc\n  inodefs ls -R disk.img",
		Args:    cli.Args("IMAGE", "[PATH]"),
	}
	l := lister{failures: cli.Failures{Cmd: cmd}, met: map[fsys.Ino]bool{}, gathered: []jsonEntry{}}
	flags := cmd.Flags()
	flags.BoolVarP(&l.form.Long, "long", "l", false, "show the mode, links, owner, size and modify time")
	flags.BoolVarP(&l.recursive, "recursive", "R", false, "list the directories below too")
	flags.BoolVarP(&l.all, "all", "a", false, "show . and .. too")
	flags.BoolVar(&l.asJSON, "json", false, "write one JSON object")
	shareLetterWithHelp(cmd, &l.form)
	return readsImage(cmd, func(files *fsys.FS, args []string) error {
		l.vol, l.out = files.Volume(), cmd.OutOrStdout()
		l.escape = cli.Escaper(l.out)
		if err := l.listPath(files, pathOrRoot(args)); err != nil {
			return err
		}
		if l.asJSON {
			if err := cli.WriteJSON(l.out, map[string][]jsonEntry{"entries": l.gathered}); err != nil {
				return err
			}
		}
		return l.failures.Err()
	})
}

// shareLetterWithHelp makes -h mean --human-readable beside -l, and help without it.
// A flag keeps the letter that it was added with, whichever the help then shows.
func shareLetterWithHelp(cmd *cobra.Command, form *listing.Form) {
	flags := cmd.Flags()
	flags.BoolVarP(&form.Human, "human-readable", "h", false, "with -l, show sizes like 1.5M; -lh for short")
	flags.Bool("help", false, "help for ls")
	flags.Lookup("human-readable").Shorthand, flags.Lookup("help").Shorthand = "", "h"
	count := cmd.Args
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if form.Human && !form.Long {
			return pflag.ErrHelp
		}
		return count(cmd, args)
	}
}

// A lister goes on past what it cannot read. Its methods return only the errors
// that end the listing.
type lister struct {
	form                   listing.Form
	recursive, all, asJSON bool

	vol      fsys.Volume // read-only, so inodes need no holds
	out      io.Writer
	escape   func(string) string
	failures cli.Failures
	met      map[fsys.Ino]bool // directories, so that a loop in a damaged volume ends
	gathered []jsonEntry
}

// describes reports whether more of each file is needed than its name.
func (l *lister) describes() bool { return l.form.Long || l.asJSON }

// write lists entries whose paths begin with prefix.
func (l *lister) write(prefix string, entries ...listing.Entry) error {
	if !l.asJSON {
		return listing.Write(l.out, entries, l.form, l.escape)
	}
	for _, e := range entries {
		l.gathered = append(l.gathered, newJSONEntry(prefix+e.Name, e))
	}
	return nil
}

func isDots(name string) bool { return name == "." || name == ".." }

func (l *lister) listPath(files *fsys.FS, path string) error {
	info, err := files.Lstat(path)
	if err != nil {
		return err
	}
	if followed, err := files.Stat(path); err == nil && !l.describes() {
		info = followed
	}
	if info.IsDir() {
		return l.listDir(path, fsys.AttrOf(info).Ino)
	}
	return l.write("", l.entry(path, path, fsys.AttrOf(info)))
}

func (l *lister) listDir(path string, dir fsys.Ino) error {
	if l.met[dir] {
		l.fail(path, fmt.Errorf("this directory has been listed before, so the volume is damaged: %w", syscall.ELOOP))
		return nil
	}
	if l.recursive && !l.asJSON {
		gap := strings.Repeat("\n", min(len(l.met), 1))
		if _, err := fmt.Fprintf(l.out, "%s%s:\n", gap, l.escape(path)); err != nil {
			return err
		}
	}
	l.met[dir] = true
	prefix := strings.TrimSuffix(path, "/") + "/"
	var entries []listing.Entry
	l.fail(path, l.vol.ReadDir(dir, 0, func(found fsys.DirEntry) bool {
		if isDots(found.Name) && !l.all {
			return true
		}
		attr, err := fsys.Attr{Ino: found.Ino, Mode: found.Type}, error(nil)
		if l.describes() {
			attr, err = l.vol.GetAttr(found.Ino)
		}
		if l.fail(prefix+found.Name, err); err == nil {
			entries = append(entries, l.entry(prefix+found.Name, found.Name, attr))
		}
		return true
	}))
	slices.SortFunc(entries, func(a, b listing.Entry) int { return strings.Compare(a.Name, b.Name) })
	if err := l.write(prefix, entries...); err != nil || !l.recursive {
		return err
	}
	for _, e := range entries {
		if e.Attr.Mode.IsDir() && !isDots(e.Name) {
			if err := l.listDir(prefix+e.Name, e.Attr.Ino); err != nil {
				return err
			}
		}
	}
	return nil
}

func (l *lister) entry(path, name string, attr fsys.Attr) listing.Entry {
	e := listing.Entry{Name: name, Attr: attr}
	if l.describes() && attr.Mode.Type() == fsys.TypeSymlink {
		var err error
		e.Target, err = l.vol.Readlink(attr.Ino)
		l.fail(path, err)
	}
	return e
}

func (l *lister) fail(path string, err error) {
	if err != nil {
		l.failures.Add(&fs.PathError{Op: "list", Path: path, Err: err})
	}
}
