package integration

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"testing"
)

const (
	module          = "github.com/inodefs/inodefs/"
	enginePackage   = "fsys/internal/engine"
	contractPackage = "fsys/internal/volume"
)

// layers lists the folders from the top down. A package belongs to the longest
// entry that holds it, and imports only from that layer and those below.
var layers = []string{
	"integration",

	// These serve tests. They stand above the product so that it cannot import them.
	"fsys/internal/testing",
	"disk/disktest",

	"cmd",
	"cmd/internal",
	"fsys/backup",
	"mkfs",
	"fsys/fusefs",
	"fsys/resize",
	"fsys/check",
	"fsys/check/internal/repair",
	"fsys/check/internal/survey",
	"fsys/transfer",
	"fsys/minix",
	"fsys",
	enginePackage,
	"fsys/internal",
	"disk/layout",
	"disk",
	contractPackage,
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

// sources parses the files below a folder, but for tests, and returns them by their
// paths in the module. They are not built, so that those of every system count.
func sources(t *testing.T, dir string) map[string]*ast.File {
	t.Helper()
	files := map[string]*ast.File{}
	err := fs.WalkDir(os.DirFS(".."), dir, func(name string, _ fs.DirEntry, err error) error {
		if err == nil && strings.HasSuffix(name, ".go") && !strings.HasSuffix(name, "_test.go") {
			files[name], err = parser.ParseFile(token.NewFileSet(), path.Join("..", name), nil, parser.SkipObjectResolution)
		}
		return err
	})
	if err != nil || len(files) == 0 {
		t.Fatalf("read %d files of %s: %v", len(files), dir, err)
	}
	return files
}

// importsOf returns what a file imports: our packages by folder, and others by path.
func importsOf(file *ast.File) (ours, others []string) {
	for _, spec := range file.Imports {
		if dir, ok := strings.CutPrefix(strings.Trim(spec.Path.Value, `"`), module); ok {
			ours = append(ours, dir)
		} else {
			others = append(others, dir)
		}
	}
	return ours, others
}

func TestImportsPointDown(t *testing.T) {
	imports := 0
	for name, file := range sources(t, ".") {
		own := layerOf(path.Dir(name))
		if own < 0 {
			t.Errorf("%s is in no layer", name)
		}
		ours, others := importsOf(file)
		for _, dir := range ours {
			if imports++; layerOf(dir) < own {
				t.Errorf("%s imports %s, which is above it", name, dir)
			}
		}
		for _, imported := range others {
			if strings.Contains(imported, "go-fuse") && own > layerOf("fsys/fusefs") {
				t.Errorf("%s knows of FUSE", name)
			}
		}
	}
	if imports == 0 {
		t.Error("read no imports")
	}
}

func TestTheContractImportsNothingOfOurs(t *testing.T) {
	for name, file := range sources(t, contractPackage) {
		if ours, _ := importsOf(file); len(ours) > 0 {
			t.Errorf("%s imports %v", name, ours)
		}
	}
}

// Paths and users must work on any Volume.
func TestOneFileOfFsysKnowsTheEngine(t *testing.T) {
	for name, file := range sources(t, "fsys") {
		if path.Dir(name) == "fsys" && knowsEngine(file) != (name == "fsys/engine.go") {
			t.Errorf("%s: in package fsys, engine.go and no other file is to import the engine or name Engine", name)
		}
	}
}

// The checker is a test of the engine only as long as it reads for itself.
func TestTheCheckerReadsWithoutTheEngine(t *testing.T) {
	for name, file := range sources(t, "fsys/check") {
		if ours, _ := importsOf(file); knowsEngine(file) || slices.Contains(ours, "fsys") {
			t.Errorf("%s can reach the engine", name)
		}
	}
}

func knowsEngine(file *ast.File) bool {
	for node := range ast.Preorder(file) {
		if id, ok := node.(*ast.Ident); ok && id.Name == "Engine" {
			return true
		}
	}
	ours, _ := importsOf(file)
	return slices.Contains(ours, enginePackage)
}
