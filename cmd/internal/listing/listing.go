// Package listing prints files as ls(1) does, so that the ls command and the
// shell agree. It reads no volume: the caller finds the entries and sorts them.
package listing

import (
	"bufio"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/fsys"
)

// An Entry is one line of a listing.
type Entry struct {
	Name   string
	Attr   fsys.Attr
	Target string // of a symbolic link
}

// A Form says how much of each entry is shown.
type Form struct {
	Long  bool
	Human bool // sizes have a unit, as in 1.5K
}

// Write prints entries one to a line, in the order given. The long form is that
// of ls -ln --time-style=long-iso: ids are numbers, since an image's owners need
// not be this host's. Names and targets go through escape.
func Write(w io.Writer, entries []Entry, form Form, escape func(string) string) error {
	var widths [columnCount]int
	if form.Long {
		for _, e := range entries {
			for i, text := range form.columns(e.Attr) {
				widths[i] = max(widths[i], len(text))
			}
		}
	}
	out := bufio.NewWriter(w)
	for _, e := range entries {
		name := e.Name
		if form.Long {
			for i, text := range form.columns(e.Attr) {
				fmt.Fprintf(out, "%*s ", widths[i], text)
			}
			if e.Attr.Mode.Type() == fsys.TypeSymlink {
				name += " -> " + e.Target
			}
		}
		fmt.Fprintln(out, escape(name))
	}
	return out.Flush()
}

const columnCount = 6

func (f Form) columns(attr fsys.Attr) [columnCount]string {
	size := strconv.FormatInt(attr.Size, 10)
	if kind := attr.Mode.Type(); kind == fsys.TypeChar || kind == fsys.TypeBlock {
		size = fmt.Sprintf("%d, %d", attr.Device.Major, attr.Device.Minor)
	} else if f.Human {
		size = strings.NewReplacer(" B", "", "iB", "", " ", "").Replace(cli.FormatSize(attr.Size))
	}
	return [...]string{
		attr.Mode.String(), fmt.Sprint(attr.Links), fmt.Sprint(attr.UID), fmt.Sprint(attr.GID),
		size, attr.Mtime.Local().Format("2006-01-02 15:04"),
	}
}

var typeNames = map[fsys.Mode]string{
	fsys.TypeRegular: "file",
	fsys.TypeDir:     "directory",
	fsys.TypeSymlink: "symbolic link",
	fsys.TypeChar:    "character device",
	fsys.TypeBlock:   "block device",
	fsys.TypeFIFO:    "FIFO",
	fsys.TypeSocket:  "socket",
}

// TypeName says in words what kind of file has a mode.
func TypeName(mode fsys.Mode) string { return typeNames[mode.Type()] }
