package integration

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"strings"
	"testing"
)

const module = "github.com/inodefs/inodefs/"

// layers lists the folders from the top down. A package belongs to the longest
// entry that holds it, and imports only from that layer and those below.
var layers = []string{
	"integration",

	// These serve tests. They stand above the product so that it cannot import them.
	"fsys/internal/testing",
	"disk/disktest",

	"cmd",
	"cmd/internal",
	"mkfs",
	"fsys/fusefs",
	"fsys/resize",
	"fsys/check",
	"fsys/transfer",
	"fsys/minix",
	"fsys",
	"fsys/internal/engine",
	"fsys/internal",
	"disk/layout",
	"disk",
	"fsys/internal/volume", // the contract, which knows nothing of how it is kept
}

// layerOf returns a folder's index in layers, or -1.
func layerOf(dir string) int {
	found := -1
	for i, layer := range layers {
		if strings.HasPrefix(dir+"/", layer+"/") && (found < 0 || len(layer) > len(layers[found])) {
			found = i
		}
	}
	return found
}

// The files are parsed, not built, so that those of every system count.
func TestImportsPointDown(t *testing.T) {
	tree, imports := os.DirFS(".."), 0
	err := fs.WalkDir(tree, ".", func(name string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go") {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), path.Join("..", name), nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		own := layerOf(path.Dir(name))
		if own < 0 {
			t.Errorf("%s is in no layer", name)
		}
		for _, spec := range file.Imports {
			imported := strings.Trim(spec.Path.Value, `"`)
			if dir, ours := strings.CutPrefix(imported, module); ours {
				if imports++; layerOf(dir) < own {
					t.Errorf("%s imports %s, which is above it", name, dir)
				}
			} else if strings.Contains(imported, "go-fuse") && own > layerOf("fsys/fusefs") {
				t.Errorf("%s knows of FUSE", name)
			}
		}
		return nil
	})
	if err != nil || imports == 0 {
		t.Errorf("read %d imports: %v", imports, err)
	}
}
