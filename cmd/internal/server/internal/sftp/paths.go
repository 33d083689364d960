package sftp

import (
	"cmp"
	"errors"
	"io/fs"
	"path"
	"strings"
	"time"

	"github.com/inodefs/inodefs/fsys"
)

// onPath makes a handler of a request that is one path.
func onPath(act func(*fsys.FS, string) error) handler {
	return func(s *session, in *request, _ *reply) error {
		name := in.string()
		if in.err != nil {
			return in.err
		}
		return act(s.view, name)
	}
}

// onPaths makes a handler of a request that is two.
func onPaths(act func(*fsys.FS, string, string) error) handler {
	return func(s *session, in *request, _ *reply) error {
		first, second := in.string(), in.string()
		if in.err != nil {
			return in.err
		}
		return act(s.view, first, second)
	}
}

// naming makes a handler of a request that turns one path into another.
func naming(find func(*fsys.FS, string) (string, error)) handler {
	return func(s *session, in *request, out *reply) error {
		name := in.string()
		if in.err != nil {
			return in.err
		}
		found, err := find(s.view, name)
		if err == nil {
			const count, noAttributes = 1, 0
			out.begin(typeName)
			out.uint32(count)
			out.string(found)
			out.string(found)
			out.uint32(noAttributes)
		}
		return err
	}
}

func stat(describe func(*fsys.FS, string) (fs.FileInfo, error)) handler {
	return func(s *session, in *request, out *reply) error {
		name := in.string()
		if in.err != nil {
			return in.err
		}
		info, err := describe(s.view, cmp.Or(name, "."))
		if err == nil {
			out.begin(typeAttrs)
			out.attributes(info)
		}
		return err
	}
}

func (s *session) mkdir(in *request, _ *reply) error {
	name, attrs := in.string(), in.attributes()
	if in.err != nil {
		return in.err
	}
	return s.view.Mkdir(name, attrs.modeOr(0o777))
}

func (s *session) setstat(in *request, _ *reply) error {
	name, attrs := in.string(), in.attributes()
	if in.err != nil {
		return in.err
	}
	return attrs.apply(target{
		truncate: func(size int64) error { return s.view.Truncate(name, size) },
		chown:    func(uid, gid int) error { return s.view.Chown(name, uid, gid) },
		chmod:    func(mode fs.FileMode) error { return s.view.Chmod(name, mode) },
		chtimes:  func(atime, mtime time.Time) error { return s.view.Chtimes(name, atime, mtime) },
	})
}

// lsetstat is setstat for a name that is not to be followed.
func (s *session) lsetstat(in *request, _ *reply) error {
	name, attrs := in.string(), in.attributes()
	if in.err != nil {
		return in.err
	}
	return attrs.apply(target{
		truncate: func(int64) error { return errors.ErrUnsupported },
		chown:    func(uid, gid int) error { return s.view.Lchown(name, uid, gid) },
		chtimes:  func(atime, mtime time.Time) error { return s.view.Lchtimes(name, atime, mtime) },
		chmod: func(mode fs.FileMode) error {
			if _, err := s.view.Readlink(name); err == nil {
				return errors.ErrUnsupported // a link has no mode to set
			}
			return s.view.Chmod(name, mode)
		},
	})
}

func renameNoReplace(view *fsys.FS, oldname, newname string) error {
	return view.RenameWith(oldname, newname, fsys.RenameOptions{NoReplace: true})
}

// realpath lets the last name be missing, since clients ask about what they are
// about to upload.
func realpath(view *fsys.FS, name string) (string, error) {
	resolved, err := view.Realpath(cmp.Or(name, "."))
	if !errors.Is(err, fs.ErrNotExist) {
		return resolved, err
	}
	dir, last := path.Split(strings.TrimRight(name, "/"))
	resolved, err = view.Realpath(dir + ".")
	return path.Join(resolved, last), err
}

// expandPath is realpath with "~" for the directory that sessions start in.
func expandPath(view *fsys.FS, name string) (string, error) {
	if name == "~" || strings.HasPrefix(name, "~/") {
		name = "." + name[1:]
	}
	return realpath(view, name)
}
