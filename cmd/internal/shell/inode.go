package shell

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/inodefs/inodefs/cmd/internal/listing"
	"github.com/inodefs/inodefs/fsys"
)

const inodeFormat = `name:     %s
inode:    %d
type:     %s
links:    %d
blocks:   %d
size:     %d
on disk:  %d
owner:    %d:%d
mode:     %04o %s
accessed: %s
modified: %s
changed:  %s
created:  %s
`

// showTarget shows the inode that a path leads to, through any symbolic link.
func (c *call) showTarget(name string, attr fsys.Attr) error {
	place := name
	if _, err := c.fs.Readlink(name); err == nil {
		if place, err = c.fs.Realpath(name); err != nil {
			return err
		}
	}
	return c.showInode(listing.Entry{Name: name, Attr: attr}, place)
}

// showInode shows an entry, and the extents of the file at place.
func (c *call) showInode(e listing.Entry, place string) error {
	usage, err := c.fs.StatFS()
	if err != nil {
		return err
	}
	if e.Name == "." {
		if dir, err := c.fs.Getwd(); err == nil {
			e.Name = path.Base(dir)
		}
	}
	a, kind := e.Attr, listing.TypeName(e.Attr.Mode)
	switch a.Mode.Type() {
	case fsys.TypeSymlink:
		kind += " to " + c.show(e.Target)
	case fsys.TypeChar, fsys.TypeBlock:
		kind += fmt.Sprintf(" %d:%d", a.Device.Major, a.Device.Minor)
	}
	blocks := a.Allocated / usage.BlockSize
	err = c.printf(inodeFormat,
		c.show(e.Name), a.Ino, kind, a.Links, blocks, a.Size, blocks*usage.BlockSize,
		a.UID, a.GID, uint32(a.Mode&fsys.PermMask), a.Mode,
		timestamp(a.Atime), timestamp(a.Mtime), timestamp(a.Ctime), timestamp(a.Btime))
	if err != nil {
		return err
	}
	return c.showExtents(place)
}

func timestamp(t time.Time) string {
	if t.IsZero() {
		return "-"
	}
	return t.Local().Format("2006-01-02 15:04:05.000000000 -0700")
}

var extentNames = map[fsys.ExtentKind]string{
	fsys.ExtentData:      "data",
	fsys.ExtentUnwritten: "unwritten",
	fsys.ExtentLost:      "lost",
	fsys.ExtentTree:      "tree",
	fsys.ExtentXattrs:    "xattrs",
}

func (c *call) showExtents(place string) error {
	extents, err := c.fs.Extents(place)
	switch {
	case errors.Is(err, errors.ErrUnsupported), errors.Is(err, fs.ErrPermission):
		return nil // the inode is all that can be shown
	case err != nil:
		return err
	case len(extents) == 0:
		return c.printf("extents:  none\n")
	}
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "\tin file\ton disk\tblocks\tholds")
	for _, ext := range extents {
		inFile, onDisk := blockRange(ext.FileBlock, ext.Count), blockRange(ext.Start, ext.Count)
		switch ext.Kind {
		case fsys.ExtentLost:
			onDisk = "-"
		case fsys.ExtentTree, fsys.ExtentXattrs:
			inFile = "-"
		}
		fmt.Fprintf(table, "\t%s\t%s\t%d\t%s\n", inFile, onDisk, ext.Count, extentNames[ext.Kind])
	}
	_ = table.Flush() // into memory
	return c.printf("extents:  %d\n%s", len(extents), text.String())
}

func blockRange(first, count uint64) string {
	if count == 1 {
		return fmt.Sprint(first)
	}
	return fmt.Sprintf("%d-%d", first, first+count-1)
}
