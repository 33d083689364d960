//go:build linux

package integration

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/fsys"
)

// A viewCall is one operation, as made of the kernel and of a view.
type viewCall struct {
	text   string
	paths  []string // what it may have changed
	kernel func() (string, error)
	view   func(*fsys.FS) (string, error)
}

// changeCall makes a call that gives no result but its error.
func changeCall(text string, kernel func() error, view func(*fsys.FS) error, paths ...string) viewCall {
	return viewCall{
		text:   fmt.Sprint(text, " ", paths),
		paths:  paths,
		kernel: func() (string, error) { return "", kernel() },
		view:   func(v *fsys.FS) (string, error) { return "", view(v) },
	}
}

// A callMaker draws calls. It looks at the view's tree, so that most of them
// name something that exists.
type callMaker struct {
	*rand.Rand
	tree *fsys.FS

	// Calls whose outcome these sysctls change are drawn only if views agree.
	protectedLinks, protectedCreate bool
}

func newCallMaker(t *testing.T, seed uint64, tree *fsys.FS) *callMaker {
	return &callMaker{rand.New(rand.NewPCG(seed, 0)), tree, protected(t, "hardlinks"), protected(t, "regular")}
}

func (m *callMaker) path() string {
	path := pick(m.Rand, "", "/")
	for range 4 {
		path += pick(m.Rand, "a", "b", "c", "d")
		if info, err := m.tree.Stat(path); m.IntN(30) > 0 && (err != nil || !info.IsDir() || m.IntN(3) == 0) {
			break
		}
		path += "/"
	}
	if m.IntN(15) == 0 {
		path += pick(m.Rand, "/", "/.", "/../a", "//b")
	}
	return path
}

func (m *callMaker) mode() fsys.Mode {
	mode := pick[fsys.Mode](m.Rand, 0o777, 0o777, 0o775, 0o770, 0o755, 0o666, 0o644, 0o700, fsys.Mode(m.IntN(0o1000)))
	return mode | pick(m.Rand, 0, 0, fsys.Sticky, fsys.SetGID, fsys.SetUID, fsys.Mode(m.IntN(8))<<9)
}

func (m *callMaker) acl() []byte {
	value := binary.LittleEndian.AppendUint32(nil, 2)
	for _, e := range [][2]uint32{{1, 0}, {2, 101}, {2, 103}, {4, 0}, {8, 201}, {8, 202}, {16, 0}, {32, 0}} {
		if tag, id := e[0], e[1]; id == 0 || m.IntN(2) == 0 {
			perm := pick(m.Rand, 7, m.Uint32N(8))
			value = binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(value, tag|perm<<16), id)
		}
	}
	return value
}

func (m *callMaker) next() viewCall {
	p, q, mode := m.path(), m.path(), m.mode()
	attr, value := pick(m.Rand, "user.x", "user.x", "trusted.x", "security.x"), []byte(q)
	if m.IntN(2) == 0 {
		attr, value = pick(m.Rand, "system.posix_acl_access", "system.posix_acl_default"), m.acl()
	}
	switch m.IntN(24) {
	case 0, 1, 2:
		return changeCall(fmt.Sprintf("mkdir %o", uint32(mode)),
			func() error { return unix.Mkdir(p, uint32(mode)) },
			func(v *fsys.FS) error { return v.Mkdir(p, mode.FileMode()) }, p)
	case 3, 4, 5, 6:
		return m.openCall(p, mode)
	case 7:
		return changeCall("unlink", func() error { return unix.Unlink(p) }, func(v *fsys.FS) error { return v.Unlink(p) }, p)
	case 8:
		return changeCall("rmdir", func() error { return unix.Rmdir(p) }, func(v *fsys.FS) error { return v.Rmdir(p) }, p)
	case 9, 10:
		flags := pick[uint](m.Rand, 0, 0, unix.RENAME_NOREPLACE, unix.RENAME_EXCHANGE)
		opts := fsys.RenameOptions{NoReplace: flags == unix.RENAME_NOREPLACE, Exchange: flags == unix.RENAME_EXCHANGE}
		return changeCall(fmt.Sprint("rename ", flags),
			func() error { return unix.Renameat2(unix.AT_FDCWD, p, unix.AT_FDCWD, q, flags) },
			func(v *fsys.FS) error { return v.RenameWith(p, q, opts) }, p, q)
	case 11:
		if !m.protectedLinks {
			return m.next()
		}
		return changeCall("link", func() error { return unix.Link(p, q) }, func(v *fsys.FS) error { return v.Link(p, q) }, p, q)
	case 12:
		target := pick(m.Rand, q, q, "../"+q, "..", "a")
		return changeCall("symlink to "+target,
			func() error { return unix.Symlink(target, p) },
			func(v *fsys.FS) error { return v.Symlink(target, p) }, p)
	case 13, 14:
		return chmodCall(p, mode)
	case 15, 16:
		uid, gid := pick(m.Rand, -1, -1, 101, 102, 103), pick(m.Rand, -1, 201, 202, 203)
		return changeCall(fmt.Sprint("lchown ", uid, gid),
			func() error { return unix.Lchown(p, uid, gid) },
			func(v *fsys.FS) error { return v.Lchown(p, uid, gid) }, p)
	case 17:
		size := m.Int64N(100)
		return changeCall(fmt.Sprint("truncate ", size),
			func() error { return unix.Truncate(p, size) },
			func(v *fsys.FS) error { return v.Truncate(p, size) }, p)
	case 18, 19:
		return changeCall(fmt.Sprintf("lsetxattr %s %x", attr, value),
			func() error { return unix.Lsetxattr(p, attr, value, 0) },
			func(v *fsys.FS) error { return v.Lsetxattr(p, attr, value, 0) }, p)
	}
	when := time.Unix(m.Int64N(1<<30), 0)
	special := pick(m.Rand, fsys.TypeFIFO, fsys.TypeChar) | mode
	return pick(m.Rand,
		describeCall(p),
		readDirCall(p),
		changeCall("removexattr "+attr,
			func() error { return unix.Removexattr(p, attr) },
			func(v *fsys.FS) error { return v.Removexattr(p, attr) }, p),
		changeCall("getxattr "+attr,
			func() error { _, err := unix.Lgetxattr(p, attr, nil); return err },
			func(v *fsys.FS) error { _, err := v.Lgetxattr(p, attr); return err }, p),
		changeCall("touch", func() error { return unix.Utimes(p, nil) }, func(v *fsys.FS) error { return v.Touch(p) }, p),
		changeCall("chtimes", func() error { return os.Chtimes(p, when, when) }, func(v *fsys.FS) error { return v.Chtimes(p, when, when) }, p),
		changeCall("chdir", func() error { return cmp.Or(unix.Chdir(p), goHome()) }, func(v *fsys.FS) error { return v.Chdir(p) }, p),
		viewCall{
			// A special file is removed at once, before another call can open it.
			text: fmt.Sprintf("mknod %o %s", uint32(special), p),
			kernel: func() (string, error) {
				if err := unix.Mknod(p, uint32(special), int(unix.Mkdev(1, 3))); err != nil {
					return "", err
				}
				text, err := describeCall(p).kernel()
				return text, cmp.Or(err, unix.Unlink(p))
			},
			view: func(v *fsys.FS) (string, error) {
				if err := v.Mknod(p, special, fsys.DeviceNumber{Major: 1, Minor: 3}); err != nil {
					return "", err
				}
				text, err := describeCall(p).view(v)
				return text, cmp.Or(err, v.Unlink(p))
			},
		})
}

func goHome() error { return cmp.Or(becomeOnThread(fsys.User{}), unix.Chdir("/")) }

func chmodCall(p string, mode fsys.Mode) viewCall {
	return changeCall(fmt.Sprintf("chmod %o", uint32(mode)),
		func() error { return unix.Chmod(p, uint32(mode)) },
		func(v *fsys.FS) error { return v.Chmod(p, mode.FileMode()) }, p)
}

// openCall opens a file, and then reads or writes it.
func (m *callMaker) openCall(p string, mode fsys.Mode) viewCall {
	access := pick(m.Rand, os.O_RDONLY, os.O_WRONLY, os.O_RDWR)
	flag := access | pick(m.Rand, 0, 0, os.O_CREATE, os.O_CREATE|os.O_EXCL) | pick(m.Rand, 0, 0, os.O_TRUNC, os.O_APPEND)
	if flag&os.O_CREATE != 0 && m.protectedCreate {
		flag |= os.O_EXCL
	}
	noFollow := pick(m.Rand, 0, 0, 0, 1)
	use := func(file io.ReadWriteCloser, err error) (string, error) {
		if err != nil {
			return "", err
		}
		var contents []byte
		if access == os.O_RDONLY {
			contents, err = io.ReadAll(file)
		} else {
			_, err = io.WriteString(file, p)
		}
		return fmt.Sprintf("%q", contents), cmp.Or(err, file.Close())
	}
	return viewCall{
		text:  fmt.Sprintf("open %s, flags %#o, nofollow %d, mode %o", p, flag, noFollow, uint32(mode)),
		paths: []string{p},
		kernel: func() (string, error) {
			fd, err := unix.Open(p, flag|noFollow*unix.O_NOFOLLOW|unix.O_CLOEXEC, uint32(mode))
			return use(os.NewFile(uintptr(fd), p), err)
		},
		view: func(v *fsys.FS) (string, error) {
			return use(v.OpenFile(p, flag|noFollow*fsys.OpenNoFollow, mode.FileMode()))
		},
	}
}

func readDirCall(p string) viewCall {
	list := func(entries []fs.DirEntry, err error) (string, error) { return fmt.Sprint(entries), err }
	return viewCall{
		text:   "readdir " + p,
		kernel: func() (string, error) { return list(os.ReadDir(p + "/")) },
		view:   func(v *fsys.FS) (string, error) { return list(v.ReadDir(p + "/")) },
	}
}

// describeCall gives a file's attributes, extended ones too.
func describeCall(p string) viewCall {
	describe := func(a fsys.Attr, names []string, get func(string) ([]byte, error)) string {
		if a.Mode.IsDir() {
			a.Size = 0 // which depends on the order of its history
		}
		text := fmt.Sprintf("%v %d:%d, %d links, %d bytes", a.Mode, a.UID, a.GID, a.Links, a.Size)
		for _, name := range slices.Sorted(slices.Values(names)) {
			value, err := get(name)
			text += fmt.Sprintf(", %s %s", name, outcomeOf(fmt.Sprintf("%x", value), err))
		}
		return text
	}
	return viewCall{
		text: "describe " + p,
		kernel: func() (string, error) {
			var st unix.Stat_t
			if err := unix.Lstat(p, &st); err != nil {
				return "", err
			}
			buffer := make([]byte, 1024)
			n, err := unix.Llistxattr(p, buffer)
			names := strings.FieldsFunc(string(buffer[:max(n, 0)]), func(r rune) bool { return r == 0 })
			attr := fsys.Attr{Mode: fsys.Mode(st.Mode), UID: st.Uid, GID: st.Gid, Links: uint32(st.Nlink), Size: st.Size}
			return describe(attr, names, func(name string) ([]byte, error) {
				n, err := unix.Lgetxattr(p, name, buffer)
				return buffer[:max(n, 0)], err
			}), err
		},
		view: func(v *fsys.FS) (string, error) {
			info, err := v.Lstat(p)
			if err != nil {
				return "", err
			}
			names, err := v.Llistxattr(p)
			return describe(fsys.AttrOf(info), names, func(name string) ([]byte, error) { return v.Lgetxattr(p, name) }), err
		},
	}
}
