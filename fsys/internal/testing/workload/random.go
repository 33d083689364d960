package workload

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

// A Mix says what random operations are like.
type Mix struct {
	Largest   int64 // the longest write, in bytes
	Queries   bool  // read as well as change
	Snapshots bool  // make, delete and roll back to them, and grow the volume
}

// Random returns operations that suit the model's present state: mostly ones
// that will work, at sizes around the edges of the format. There is one, or a
// burst that makes a tree grow or shrink. intn gives a number below its argument.
func (p *Pair) Random(mix Mix, intn func(int) int) []Op {
	g := generator{Mix: mix, intn: intn, nodes: p.model.Tree()}
	for slot, ino := range p.ideal.held {
		if ino != 0 {
			g.nodes[fmt.Sprintf("#%d", slot)] = p.model.Node(ino)
		}
	}
	if mix.Snapshots && intn(5) == 0 {
		existing, _ := p.model.Snapshots()
		return []Op{g.changeSnapshots(existing)}
	}
	switch kind := intn(21); {
	case kind == 20:
		return []Op{pick(g, g.changeFlags, g.changeFlags, g.changeFlags, Trim)()}
	case kind < 6:
		return []Op{g.changeNames()}
	case kind < 12:
		return []Op{g.changeContents()}
	case kind < 15:
		return []Op{g.changeAttributes()}
	case kind < 16:
		return g.burst()
	case kind < 18 || !mix.Queries:
		return []Op{Sync()}
	default:
		return []Op{g.query()}
	}
}

type generator struct {
	Mix
	intn  func(int) int
	nodes volumetest.Tree // with the inodes held, under their slots
}

func pick[T any](g generator, choices ...T) T { return choices[g.intn(len(choices))] }

func (g generator) rarely() bool { return g.intn(16) == 15 }

// pathWhere returns a path whose node suits, or else the root.
func (g generator) pathWhere(suits func(name string, node volumetest.Node) bool) string {
	var names []string
	for name, node := range g.nodes {
		if suits(name, node) {
			names = append(names, name)
		}
	}
	if len(names) == 0 {
		return "/"
	}
	// Half the time one of the shortest, so that a burst's many files do not
	// take all the attention.
	slices.SortFunc(names, func(a, b string) int {
		if len(a) != len(b) {
			return len(a) - len(b)
		}
		return strings.Compare(a, b)
	})
	return pick(g, names[:pick(g, min(len(names), 5), len(names))]...)
}

func (g generator) anything() string {
	return g.pathWhere(func(string, volumetest.Node) bool { return true })
}

// ofType returns a file of that type, and rarely of the other of the two that
// have contents.
func (g generator) ofType(kind fsys.Mode) string {
	if g.rarely() {
		kind ^= fsys.TypeDir | fsys.TypeRegular
	}
	return g.pathWhere(func(_ string, node volumetest.Node) bool { return node.Mode.Type() == kind })
}

// entry returns a name that exists, and rarely one that may not.
func (g generator) entry() string {
	name := g.pathWhere(func(name string, _ volumetest.Node) bool { return name[0] == '/' && name != "/" })
	if name == "/" || g.rarely() {
		return g.newEntry()
	}
	return name
}

func (g generator) newEntry() string {
	name := pick(g, "a", "b", "c", "d", "e", "f", "\xff", strings.Repeat("_", fsys.MaxName))
	return strings.TrimSuffix(g.ofType(fsys.TypeDir), "/") + "/" + name
}

func (g generator) mode() fsys.Mode {
	return pick[fsys.Mode](g, 0o644, 0o755, 0o600, 0o777, 0o4755, 0o2775, 0o2644, 0o1777, 0o6711, 0)
}

func (g generator) spec() fsys.Spec {
	kind := pick(g, fsys.TypeRegular, fsys.TypeRegular, fsys.TypeRegular, fsys.TypeDir, fsys.TypeDir, fsys.TypeSymlink,
		pick(g, fsys.TypeFIFO, fsys.TypeSocket, fsys.TypeChar, fsys.TypeBlock))
	spec := fsys.Spec{Mode: kind | g.mode(), Umask: pick[fsys.Mode](g, 0, 0o022, 0o077), UID: uint32(g.intn(3)), GID: uint32(g.intn(3))}
	switch kind {
	case fsys.TypeSymlink:
		spec.Target = strings.Repeat("t", pick(g, 1+g.intn(400), fsys.MaxTarget))
	case fsys.TypeChar, fsys.TypeBlock:
		spec.Device = fsys.DeviceNumber{Major: uint32(g.intn(4096)), Minor: uint32(g.intn(1 << 20))}
	}
	return spec
}

func (g generator) changeNames() Op {
	switch kind := g.intn(16); {
	case kind < 6:
		return Create(g.newEntry(), g.spec())
	case kind < 8:
		name := g.entry()
		if g.nodes[name].Mode.IsDir() != g.rarely() {
			return Rmdir(name)
		}
		return Unlink(name)
	case kind < 11:
		opts := pick(g, fsys.RenameOptions{}, fsys.RenameOptions{}, fsys.RenameOptions{NoReplace: true},
			fsys.RenameOptions{Exchange: true}, fsys.RenameOptions{Whiteout: true, UID: 7, GID: 8})
		return Rename(g.entry(), pick(g, g.newEntry, g.entry)(), opts)
	case kind < 12:
		return Link(g.anything(), g.newEntry())
	case kind < 14:
		return Hold(g.intn(Slots), g.entry())
	case kind < 15:
		dir := g.pathWhere(func(_ string, node volumetest.Node) bool { return node.Mode.IsDir() && node.Links > 0 })
		return CreateUnlinked(g.intn(Slots), dir)
	default:
		return Release(g.intn(Slots))
	}
}

// length returns a count of bytes that is at least 1.
func (g generator) length() int64 {
	if g.rarely() {
		return g.Largest - int64(g.intn(int(g.Largest/2)))
	}
	return int64(pick(g, 1+g.intn(400), 1+g.intn(3*blockSize), (1+g.intn(8))*blockSize, 1+g.intn(24*blockSize)))
}

// offset returns a place in or near a file, and rarely one far beyond it.
func (g generator) offset(name string) int64 {
	if g.rarely() {
		return pick[int64](g, 1<<32, 1<<44) - int64(g.intn(2*blockSize))
	}
	size := g.nodes[name].Size
	within := int64(g.intn(int(min(size, g.Largest)) + 1))
	return pick(g, 0, size, within, within-within%blockSize, int64(g.intn(400)), size+int64(g.intn(3*blockSize)))
}

func (g generator) seed() uint64 { return uint64(g.intn(1 << 30)) }

func (g generator) changeContents() Op {
	name := g.ofType(fsys.TypeRegular)
	switch kind := g.intn(17); {
	case name == "/" && !g.rarely():
		return Touch(g.newEntry())
	case kind < 9:
		flags := pick(g, 0, 0, 0, fsys.WriteAppend, fsys.WriteDropSetID, fsys.WriteKeepTimes|fsys.WriteKeepCapabilities)
		return Write(name, g.offset(name), g.length(), g.seed(), flags)
	case kind < 12:
		return Truncate(name, g.offset(name))
	case kind < 15:
		flags := pick(g, 0, fsys.AllocatePunch, fsys.AllocateZero) | pick(g, 0, fsys.AllocateKeepSize, fsys.AllocateDropSetID)
		return Allocate(name, g.offset(name), g.length(), flags)
	case kind < 16:
		return Move(pick(g, name, g.anything()))
	default:
		return Swap(name, g.ofType(fsys.TypeRegular))
	}
}

func (g generator) xattrName(name string) string {
	if mode := g.nodes[name].Mode; !mode.IsRegular() && !mode.IsDir() {
		return pick(g, "trusted.a", "security.selinux", "user.a")
	}
	return pick(g, "user.a", "user.b", "trusted.a", "security.capability", "user."+strings.Repeat("_", fsys.MaxXattrName-5))
}

func (g generator) changeAttributes() Op {
	name := g.anything()
	aclName := pick(g, volumetest.AccessACL, volumetest.DefaultACL)
	symlink := g.nodes[name].Mode.Type() == fsys.TypeSymlink
	switch kind := g.intn(10); {
	case kind < 4:
		size := pick(g, g.intn(40), g.intn(400), g.intn(2*blockSize), pick(g, 0, g.intn(fsys.MaxXattrValue), fsys.MaxXattrValue))
		flags := pick(g, 0, 0, fsys.XattrCreate, fsys.XattrReplace)
		return SetXattr(name, g.xattrName(name), volumetest.Bytes(g.seed(), size), flags)
	case kind < 5:
		return RemoveXattr(name, g.xattrName(name))
	case kind < 6 && g.nodes[name].Xattrs[aclName] != "":
		return RemoveXattr(name, aclName)
	case kind < 7:
		acl := pick(g, "u::rw-,g::r--,o::---", "u::rwx,g::rwx,m::r-x,o::r--", "u::rwx,u:5:rw-,g::r-x,g:6:--x,m::rwx,o::r-x")
		return SetXattr(name, aclName, volumetest.ACL(acl), pick(g, 0, fsys.XattrDropSetGID))
	default:
		when := time.Unix(pick[int64](g, 0, -1<<33, 1<<34, 1e9), int64(g.intn(1e9)))
		fields := pick(g, fsys.ChangeUID|fsys.ChangeDropSetID, fsys.ChangeGID, fsys.ChangeAtime|fsys.ChangeMtime,
			fsys.ChangeCtime|fsys.ChangeBtime, fsys.ChangeTouch, fsys.ChangeMode, fsys.ChangeMode|fsys.ChangeUID|fsys.ChangeGID)
		if symlink {
			fields &^= fsys.ChangeMode
		}
		return SetAttr(name, fsys.Change{
			Fields: fields, Mode: g.mode(), UID: uint32(g.intn(3)), GID: ^uint32(1 + g.intn(3)),
			Atime: when, Mtime: when.Add(1), Ctime: when.Add(2), Btime: when.Add(3),
		})
	}
}

// changeFlags is as likely to free an inode that has flags, so that most changes still work.
func (g generator) changeFlags() Op {
	if name := g.pathWhere(func(_ string, node volumetest.Node) bool { return node.Flags != 0 }); g.nodes[name].Flags != 0 && g.intn(2) == 0 {
		return SetFlags(name, 0)
	}
	return SetFlags(g.anything(), pick(g, fsys.FlagImmutable, fsys.FlagAppendOnly, fsys.FlagAppendOnly|fsys.FlagNoDump, fsys.Flags(g.intn(16))))
}

// burst returns many like operations on one inode, enough to split or merge the
// blocks of its tree.
func (g generator) burst() (ops []Op) {
	dir, file := strings.TrimSuffix(g.ofType(fsys.TypeDir), "/"), g.ofType(fsys.TypeRegular)
	first, seed, padding := g.intn(3)*20, g.seed(), strings.Repeat("_", 240)
	entry := func(i int) string { return fmt.Sprintf("%s/%d%s", dir, i, padding) }
	xattr := func(i int) string { return fmt.Sprintf("user.%d%s", i, padding) }
	kinds := []struct {
		most int
		op   func(i int) Op
	}{
		{30, func(i int) Op { return Touch(entry(i)) }},
		{30, func(i int) Op { return Link(file, entry(i)) }},
		{60, func(i int) Op { return Unlink(entry(i)) }},
		{30, func(i int) Op { return SetXattr(file, xattr(i), volumetest.Bytes(seed, 3*i), 0) }},
		{60, func(i int) Op { return RemoveXattr(file, xattr(i)) }},
		{30, func(i int) Op { return Write(file, int64(i)*2*blockSize, blockSize, seed+uint64(i), 0) }},
		{160, func(i int) Op { return Allocate(file, int64(i)*2*blockSize, blockSize, 0) }},
		{30, func(i int) Op { return Allocate(file, int64(i)*3*blockSize, blockSize, fsys.AllocatePunch) }},
	}
	if !g.nodes[file].Mode.IsRegular() {
		kinds = kinds[:1]
	}
	kind := pick(g, kinds...)
	for i := range kind.most - g.intn(kind.most) {
		ops = append(ops, kind.op(first+i))
	}
	return ops
}

func (g generator) query() Op {
	name := g.anything()
	switch g.intn(6) {
	case 0:
		return stat(name)
	case 1:
		return readlink(name)
	case 2:
		return getXattr(name, g.xattrName(name))
	case 3:
		return list(g.ofType(fsys.TypeDir), 1+g.intn(5))
	default:
		name = g.ofType(fsys.TypeRegular)
		return read(name, g.offset(name), g.length())
	}
}
