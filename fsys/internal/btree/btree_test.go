package btree_test

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/btree"
)

// A store keeps nodes in memory, and notices a change that was not announced.
type store struct {
	nodes, announced map[layout.Addr]layout.Node
	taken            int
}

func newTree() (*btree.Tree, *store) {
	s := &store{nodes: map[layout.Addr]layout.Node{}, announced: map[layout.Addr]layout.Node{}}
	return &btree.Tree{Root: make(layout.Node, layout.XattrRootSize), Store: s}, s
}

func (s *store) Read(a layout.Addr) (layout.Node, error) { return s.nodes[a], nil }

func (s *store) Write(a layout.Addr) (layout.Node, error) {
	delete(s.announced, a)
	return s.nodes[a], nil
}

func (s *store) New() (layout.Addr, layout.Node, error) {
	s.taken++
	a := layout.Addr(s.taken)
	s.nodes[a] = make(layout.Node, layout.BodySize)
	return a, s.nodes[a], nil
}

func (s *store) Free(a layout.Addr) error {
	delete(s.nodes, a)
	delete(s.announced, a)
	return nil
}

func (s *store) Damaged(_ layout.Addr, problem error) error { return problem }

type failer interface{ Fatalf(string, ...any) }

func must(t failer, err error) {
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// verify checks that the tree holds exactly want, in valid nodes, and leaks none.
func verify(t failer, tree *btree.Tree, s *store, want map[uint64][]byte) {
	geometry := layout.Geometry{Blocks: 1 << 40}
	reached := 0
	must(t, geometry.ValidateNode(tree.Root, layout.KindTarget))
	must(t, tree.EachBlock(func(a layout.Addr) error {
		reached++
		if old, ok := s.announced[a]; ok && !bytes.Equal(old, s.nodes[a]) {
			return errors.New("a node changed without Write")
		}
		s.announced[a] = slices.Clone(s.nodes[a])
		return geometry.ValidateNode(s.nodes[a], layout.KindTarget)
	}))
	if reached != len(s.nodes) {
		t.Fatalf("the tree has %d nodes and the store %d", reached, len(s.nodes))
	}
	var keys []uint64
	must(t, tree.Scan(0, layout.MaxKey+1, func(it layout.Item) bool {
		keys = append(keys, it.Key)
		return bytes.Equal(it.Value, want[it.Key])
	}))
	if !slices.Equal(keys, slices.Sorted(maps.Keys(want))) {
		t.Fatalf("the scan ended after %d of %d items, or has other keys", len(keys), len(want))
	}
}

func item(key uint64, size int) layout.Item {
	return layout.Item{Key: key, Type: layout.ItemBytes, Value: bytes.Repeat([]byte{byte(key + uint64(size))}, size)}
}

func TestTreeAgreesWithAMap(t *testing.T) {
	keys, counts := rapid.Uint64Range(0, 2000), rapid.Uint64Range(1, 300)
	rapid.Check(t, func(t *rapid.T) {
		tree, s := newTree()
		want := map[uint64][]byte{}
		t.Repeat(map[string]func(*rapid.T){
			"put": func(t *rapid.T) {
				first, size := keys.Draw(t, "first"), rapid.IntRange(1, layout.MaxValue).Draw(t, "size")
				for i := range counts.Draw(t, "count") {
					it := item((first+i*7)%2000, size)
					want[it.Key] = it.Value
					must(t, tree.Put(it))
				}
			},
			"delete": func(t *rapid.T) {
				first, taken := keys.Draw(t, "first"), s.taken
				for i := range 4 * counts.Draw(t, "count") {
					delete(want, first+i)
					must(t, tree.Delete(first+i))
				}
				if s.taken != taken {
					t.Fatalf("deleting took a block")
				}
			},
			"floor": func(t *rapid.T) {
				key := keys.Draw(t, "key")
				it, ok, err := tree.Floor(key)
				must(t, err)
				for key > 0 && want[key] == nil {
					key--
				}
				if ok != (want[key] != nil) || ok && it.Key != key {
					t.Fatalf("got %d (%v), want %d", it.Key, ok, key)
				}
			},
			"": func(t *rapid.T) { verify(t, tree, s, want) },
		})
	})
}

func TestDeepTreeShrinksBackIntoItsRoot(t *testing.T) {
	const items = 5000
	tree, s := newTree()
	want := map[uint64][]byte{}
	for i := range uint64(items) {
		it := item(i*2477%items, layout.MaxValue)
		want[it.Key] = it.Value
		must(t, tree.Put(it))
	}
	if verify(t, tree, s, want); tree.Root.Level() < 3 {
		t.Fatalf("the root is only at level %d", tree.Root.Level())
	}
	for i := range uint64(items) {
		delete(want, i*1031%items)
		if must(t, tree.Delete(i*1031%items)); i%500 == 0 {
			verify(t, tree, s, want)
		}
	}
	if len(s.nodes) != 0 || slices.Max(tree.Root) != 0 {
		t.Errorf("%d nodes are left, under the root %x", len(s.nodes), tree.Root)
	}
}

func TestKeysInOrderFillTheirLeaves(t *testing.T) {
	tree, s := newTree()
	for key := range uint64(400) {
		must(t, tree.Put(item(key, layout.MaxValue)))
	}
	if len(s.nodes) != 101 {
		t.Errorf("400 items, four to a leaf, took %d nodes", len(s.nodes))
	}
}

func TestNodeUnderTwoParentsIsDamage(t *testing.T) {
	tree, _ := newTree()
	for key := range uint64(12) {
		must(t, tree.Put(item(key, layout.MaxValue)))
	}
	copy(tree.Root.Item(1).Value, tree.Root.Item(0).Value)
	if err := tree.Scan(0, layout.MaxKey, func(layout.Item) bool { return true }); err == nil {
		t.Error("the scan took the same leaf twice")
	}
}
