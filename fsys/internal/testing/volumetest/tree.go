package volumetest

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/inodefs/inodefs/fsys"
)

// BlockSize is the size of each of a Node's Blocks.
const BlockSize = 4096

// A Tree is all that can be read from a volume, by path. The root is "/".
type Tree map[string]Node

// A Node is all that can be read from an inode.
type Node struct {
	fsys.Attr
	FirstName string            // the least of the inode's paths, which tells hard links
	Blocks    map[int64]string  // by offset, padded with zeros; none is all zeros
	Target    string            // of a symbolic link
	Xattrs    map[string]string // by name

	// Err is why some of the node, or of a directory's entries, could not be
	// read. What was read is kept.
	Err error
}

// NameLinks sets each node's FirstName.
func (t Tree) NameLinks() {
	first := make(map[fsys.Ino]string, len(t))
	for name, node := range t {
		if other, ok := first[node.Ino]; !ok || name < other {
			first[node.Ino] = name
		}
	}
	for name, node := range t {
		node.FirstName = first[node.Ino]
		t[name] = node
	}
}

// Equal reports whether the trees have the same paths, with Equal nodes.
func (t Tree) Equal(other Tree) bool { return maps.EqualFunc(t, other, Node.Equal) }

// Diff returns a line for each of the first few paths at which t differs from
// want, or nothing if they are Equal.
func (t Tree) Diff(want Tree) string {
	const most = 20
	var lines []string
	for name, node := range t {
		if wanted, ok := want[name]; !ok {
			lines = append(lines, fmt.Sprintf("%q: should not exist", name))
		} else if !node.Equal(wanted) {
			lines = append(lines, fmt.Sprintf("%q: %s", name, node.Diff(wanted)))
		}
	}
	for name := range want {
		if _, ok := t[name]; !ok {
			lines = append(lines, fmt.Sprintf("%q: is missing", name))
		}
	}
	slices.Sort(lines)
	if len(lines) > most {
		lines = append(lines[:most], fmt.Sprintf("and %d more", len(lines)-most))
	}
	return strings.Join(lines, "\n")
}

// Equal reports whether both nodes were read whole, and differ in nothing that
// Portable keeps.
func (n Node) Equal(other Node) bool {
	return n.Err == nil && other.Err == nil && Portable(n.Attr) == Portable(other.Attr) &&
		n.FirstName == other.FirstName && n.Target == other.Target &&
		maps.Equal(n.Blocks, other.Blocks) && maps.Equal(n.Xattrs, other.Xattrs)
}

// Diff says how n differs from want, or nothing if they are Equal.
func (n Node) Diff(want Node) string {
	var parts []string
	note := func(differs bool, format string, args ...any) {
		if differs {
			parts = append(parts, fmt.Sprintf(format, args...))
		}
	}
	blocks, xattrs := differingKeys(n.Blocks, want.Blocks), differingKeys(n.Xattrs, want.Xattrs)
	note(n.Err != nil || want.Err != nil, "read with error %v, and the other with %v", n.Err, want.Err)
	note(Portable(n.Attr) != Portable(want.Attr), "is {%s}, want {%s}", Describe(n.Attr), Describe(want.Attr))
	note(n.FirstName != want.FirstName, "is a link to %q, want %q", n.FirstName, want.FirstName)
	note(n.Target != want.Target, "points to %q, want %q", n.Target, want.Target)
	note(len(blocks) > 0, "%d blocks differ, at %v", len(blocks), blocks[:min(len(blocks), 8)])
	note(len(xattrs) > 0, "xattrs %q differ", xattrs)
	return strings.Join(parts, "; ")
}

func differingKeys[K int64 | string](a, b map[K]string) (keys []K) {
	for key, value := range a {
		if other, ok := b[key]; !ok || other != value {
			keys = append(keys, key)
		}
	}
	for key := range b {
		if _, ok := a[key]; !ok {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return keys
}

// Portable returns attr, fit for ==, without what is each volume's own choice:
// the inode's number and generation, its space, and a directory's size.
func Portable(attr fsys.Attr) fsys.Attr {
	attr.Ino, attr.Generation, attr.Allocated = 0, 0, 0
	if attr.Mode.IsDir() {
		attr.Size = 0
	}
	attr.Atime, attr.Mtime, attr.Ctime, attr.Btime = attr.Atime.UTC(), attr.Mtime.UTC(), attr.Ctime.UTC(), attr.Btime.UTC()
	return attr
}

// Describe returns the Portable attributes in one line.
func Describe(attr fsys.Attr) string {
	const layout = "2006-01-02T15:04:05.999999999"
	a := Portable(attr)
	return fmt.Sprintf("mode %o links %d owner %d:%d size %d device %d:%d flags %b atime %s mtime %s ctime %s btime %s",
		a.Mode, a.Links, a.UID, a.GID, a.Size, a.Device.Major, a.Device.Minor, a.Flags,
		a.Atime.Format(layout), a.Mtime.Format(layout), a.Ctime.Format(layout), a.Btime.Format(layout))
}
