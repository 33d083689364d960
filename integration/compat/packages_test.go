//go:build linux

package compat

import (
	"encoding/json"
	"strings"
	"testing"
)

const module = "github.com/inodefs/inodefs"

// A listing is what "go list" says of a package.
type listing struct {
	ImportPath, Name, Dir string
	GoFiles               []string
	Export                string // the file in which the compiler has described it
}

// list returns the packages of the library and all that they import, by path.
func list(t *testing.T) map[string]listing {
	t.Helper()
	output := run(t, *source, "go", "list", "-deps", "-export", "-json=ImportPath,Name,Dir,GoFiles,Export",
		"./disk/...", "./fsys/...", "./mkfs/...")
	packages := map[string]listing{}
	for decoder := json.NewDecoder(strings.NewReader(output)); decoder.More(); {
		var p listing
		must(t, decoder.Decode(&p))
		packages[p.ImportPath] = p
	}
	return packages
}

// isPublic reports whether a package is ours, and another module may import it.
func isPublic(path string) bool {
	return strings.HasPrefix(path, module+"/") && !strings.Contains(path+"/", "/internal/")
}
