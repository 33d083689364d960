package minix_test

import (
	"encoding/binary"
	"fmt"
	"maps"
	"slices"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys"
)

// The builder writes MINIX volumes, and shares no code with the reader.

type geometry struct {
	version, nameLen int
	block            int64
	logZone          int
}

func (g geometry) String() string {
	return fmt.Sprintf("v%d-%d,block=%d,zone=%d", g.version, g.nameLen, g.block, g.zone())
}

func (g geometry) zone() int64      { return g.block << g.logZone }
func (g geometry) zoneWidth() int64 { return map[int]int64{1: 2, 2: 4, 3: 4}[g.version] }
func (g geometry) inoWidth() int64  { return map[int]int64{1: 2, 2: 2, 3: 4}[g.version] }
func (g geometry) slot() int64      { return g.inoWidth() + int64(g.nameLen) }
func (g geometry) fanout() int64    { return g.block / g.zoneWidth() }

// level returns the offset in a file of the first byte that takes n indirections.
func (g geometry) level(n int) int64 {
	f := g.fanout()
	return []int64{0, 7, 7 + f, 7 + f + f*f}[n] * g.zone()
}

// inodeAt returns where an inode is stored. Each bitmap takes one block.
func (g geometry) inodeAt(ino fsys.Ino) int64 { return 4*g.block + int64(ino-1)*16*g.zoneWidth() }

// A node is a file to build, and what the reader should make of it.
type node struct {
	mode    fsys.Mode
	size    int64
	data    map[int64]string // by offset; zones that none touches are holes
	entries []entry          // after the dots
	rdev    uint32

	ino   fsys.Ino // set by build, as are the rest
	links int64
	zones [10]int64
	taken int64 // zones
}

type entry struct {
	name string
	node *node // nil for a deleted entry
	at   int64 // its offset; zero for the next slot
}

func file(contents string) *node {
	return &node{mode: fsys.TypeRegular | 0o644, size: int64(len(contents)), data: map[int64]string{0: contents}}
}

func dir(entries ...entry) *node { return &node{mode: fsys.TypeDir | 0o755, entries: entries} }

const (
	builtInodes = 32
	builtUID    = 1234
	builtGID    = 56
	builtMtime  = 3_000_000_000 // past 2038
)

type image struct {
	geometry
	*disk.Memory
	nodes       []*node
	first, next int64 // zones
}

func build(g geometry, root *node) *image {
	im := &image{geometry: g, Memory: disk.NewMemory(1 << 32)}
	im.first = (g.inodeAt(builtInodes+1) + g.zone() - 1) / g.zone()
	im.next = im.first
	im.add(root, root)
	for _, n := range im.nodes {
		im.putInode(n)
	}
	im.setBits(2*g.block, int64(len(im.nodes))+1)
	im.setBits(3*g.block, im.next-im.first+1)

	zones := im.next + 3
	if g.version == 3 {
		im.fields(1024, 4, builtInodes, 2, 0, 2, 1, 2, 1, 2, im.first, 2, int64(g.logZone), 2, 0, 4, 1<<31-1, 4, zones, 2, 0x4d5a, 2, 0, 2, g.block)
	} else {
		magic := map[[2]int]int64{{1, 14}: 0x137f, {1, 30}: 0x138f, {2, 14}: 0x2468, {2, 30}: 0x2478}[[2]int{g.version, g.nameLen}]
		im.fields(1024, 2, builtInodes, 2, 0, 2, 1, 2, 1, 2, im.first, 2, int64(g.logZone), 4, 1<<31-1, 2, magic)
		im.put(1024+map[int]int64{1: 2, 2: 20}[g.version], g.zoneWidth(), zones)
	}
	must(im.Resize(zones * g.zone()))
	return im
}

func (im *image) add(n, parent *node) {
	if n.links++; n.ino != 0 {
		return
	}
	im.nodes = append(im.nodes, n)
	n.ino = fsys.Ino(len(im.nodes))
	n.zones[0] = int64(n.rdev)
	if n.mode.IsDir() {
		if n == parent {
			n.links--
		}
		for _, e := range append([]entry{{".", n, 0}, {"..", parent, 0}}, n.entries...) {
			slot := make([]byte, im.slot())
			if e.node != nil {
				im.add(e.node, n)
				binary.LittleEndian.PutUint16(slot, uint16(e.node.ino))
			}
			copy(slot[im.inoWidth():], e.name)
			n.size = max(n.size, e.at)
			im.write(n, n.size, string(slot))
			n.size += im.slot()
		}
	}
	for _, off := range slices.Sorted(maps.Keys(n.data)) {
		im.write(n, off, n.data[off])
	}
}

func (im *image) write(n *node, off int64, s string) {
	for s != "" {
		count := min(int64(len(s)), im.zone()-off%im.zone())
		im.putBytes(im.zoneOf(n, off/im.zone())*im.zone()+off%im.zone(), s[:count])
		s, off = s[count:], off+count
	}
}

// zoneOf returns the index-th zone of n, allocating what is missing.
func (im *image) zoneOf(n *node, index int64) int64 {
	root, span := index, int64(1)
	if index >= 7 {
		for root, index, span = 7, index-7, im.fanout(); index >= span; span *= im.fanout() {
			root, index = root+1, index-span
		}
	}
	if n.zones[root] == 0 {
		n.zones[root] = im.allocate(n, span > 1)
	}
	zone := n.zones[root]
	for span /= im.fanout(); span > 0; span /= im.fanout() {
		at := zone*im.zone() + index/span%im.fanout()*im.zoneWidth()
		if zone = im.get(at, im.zoneWidth()); zone == 0 {
			zone = im.allocate(n, span > 1)
			im.put(at, im.zoneWidth(), zone)
		}
	}
	return zone
}

// allocate takes a zone. In an indirect one, only the first block may count.
func (im *image) allocate(n *node, indirect bool) int64 {
	if indirect && im.logZone > 0 {
		im.put(im.next*im.zone()+im.block, 8, -1)
	}
	n.taken++
	im.next++
	return im.next - 1
}

func (im *image) putInode(n *node) {
	at, zones := im.inodeAt(n.ino), n.zones[:]
	if im.version == 1 {
		at, zones = im.fields(at, 2, int64(n.mode), 2, builtUID, 4, n.size, 4, builtMtime, 1, builtGID, 1, n.links), zones[:9]
	} else {
		at = im.fields(at, 2, int64(n.mode), 2, n.links, 2, builtUID, 2, builtGID, 4, n.size, 4, builtMtime+1, 4, builtMtime, 4, builtMtime+2)
	}
	for _, zone := range zones {
		at = im.fields(at, im.zoneWidth(), zone)
	}
}

func (im *image) setBits(at, count int64) {
	for bit := range count {
		im.put(at+bit/8, 1, im.get(at+bit/8, 1)|1<<(bit%8))
	}
}

// fields writes numbers in a row, each given as a width and a value, and
// returns where they end.
func (im *image) fields(at int64, pairs ...int64) int64 {
	for ; len(pairs) > 0; pairs = pairs[2:] {
		im.put(at, pairs[0], pairs[1])
		at += pairs[0]
	}
	return at
}

func (im *image) put(at, width, value int64) {
	im.putBytes(at, string(binary.LittleEndian.AppendUint64(nil, uint64(value))[:width]))
}

func (im *image) putBytes(at int64, s string) {
	_, err := im.WriteAt([]byte(s), at)
	must(err)
}

func (im *image) get(at, width int64) int64 {
	var b [8]byte
	_, err := im.ReadAt(b[:width], at)
	must(err)
	return int64(binary.LittleEndian.Uint64(b[:]))
}

func must(err error) {
	if err != nil {
		panic(err)
	}
}
