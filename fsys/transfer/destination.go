package transfer

import (
	"errors"
	"io/fs"
	"strings"
)

// locate applies the rule of cp: it returns the directory that is to hold a
// source's top, and the top's name there. isDir follows symbolic links, and
// split is that of package path or filepath.
func locate(path string, src Source, isDir func(string) (bool, error), split func(string) (string, string)) (dir, name string, err error) {
	found, err := isDir(path)
	if found {
		return path, src.topName(), nil
	}
	if err != nil && (path == "" || !errors.Is(err, fs.ErrNotExist)) {
		return "", "", pathError(path, err)
	}
	dir, name = split(strings.TrimRight(path, "/"))
	if vetName(name) != nil {
		return "", "", pathError(path, err)
	}
	if dir == "" {
		dir = "."
	}
	return dir, name, nil
}
