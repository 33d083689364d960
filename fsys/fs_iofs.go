package fsys

import (
	"errors"
	"io/fs"
)

// FS returns the volume, from its root, as a file system of package io/fs that
// acts as f's user. It implements fs.StatFS, fs.ReadFileFS, fs.ReadDirFS and
// fs.ReadLinkFS, and its files are *[File].
func (f *FS) FS() fs.FS { return standardFS{f} }

type standardFS struct{ view *FS }

var _ interface {
	fs.StatFS
	fs.ReadFileFS
	fs.ReadDirFS
	fs.ReadLinkFS
} = standardFS{}

// rooted calls a method of a view with a name of package io/fs.
func rooted[T any](op, name string, method func(string) (T, error)) (T, error) {
	if !fs.ValidPath(name) {
		var none T
		return none, pathError(op, name, fs.ErrInvalid)
	}
	result, err := method("/" + name)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		pathErr.Path = name
	}
	return result, err
}

func (s standardFS) Open(name string) (fs.File, error) {
	file, err := rooted("open", name, s.view.Open)
	if err != nil {
		return nil, err
	}
	return file, nil
}

func (s standardFS) Stat(name string) (fs.FileInfo, error) {
	return rooted("stat", name, s.view.Stat)
}

func (s standardFS) Lstat(name string) (fs.FileInfo, error) {
	return rooted("lstat", name, s.view.Lstat)
}

func (s standardFS) ReadFile(name string) ([]byte, error) {
	return rooted("open", name, s.view.ReadFile)
}

func (s standardFS) ReadDir(name string) ([]fs.DirEntry, error) {
	return rooted("open", name, s.view.ReadDir)
}

func (s standardFS) ReadLink(name string) (string, error) {
	return rooted("readlink", name, s.view.Readlink)
}
