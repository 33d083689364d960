package fsys_test

import (
	"errors"
	"io/fs"
	"sync"
	"testing"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

// A viewFixture is the administrator's view of a new volume. When the test
// ends, every hold that was taken through it must have been given back.
type viewFixture struct {
	*fsys.FS
	t      *testing.T
	image  *volumetest.Fixture
	volume *holdCounter
}

func newViewFixture(t *testing.T) *viewFixture {
	image := volumetest.New(t, 16<<20)
	volume := &holdCounter{Volume: image.Volume, held: map[fsys.Ino]int{}}
	f := &viewFixture{fsys.NewFS(volume), t, image, volume}
	t.Cleanup(func() {
		f.must(f.Close())
		for ino, n := range volume.held {
			if n != 0 {
				t.Errorf("inode %d is left with %d holds", ino, n)
			}
		}
	})
	return f
}

// user returns the view of a user whose group has the same number.
func (f *viewFixture) user(id uint32, groups ...uint32) *fsys.FS {
	view := f.As(fsys.User{UID: id, GID: id, Groups: groups})
	f.t.Cleanup(func() { f.must(view.Close()) })
	return view
}

func (f *viewFixture) must(errs ...error) {
	f.t.Helper()
	if err := errors.Join(errs...); err != nil {
		f.t.Fatal(err)
	}
}

func (f *viewFixture) refused(err, want error) {
	f.t.Helper()
	if !errors.Is(err, want) {
		f.t.Errorf("got %v, want %v", err, want)
	}
}

// open opens a file until the test ends.
func (f *viewFixture) open(view *fsys.FS, name string, flag int) *fsys.File {
	f.t.Helper()
	file, err := view.OpenFile(name, flag, 0o666)
	f.must(err)
	f.t.Cleanup(func() { _ = file.Close() }) // the test may have
	return file
}

// put makes a file with exactly that mode.
func (f *viewFixture) put(view *fsys.FS, name, text string, mode fs.FileMode) {
	f.t.Helper()
	f.must(view.WriteFile(name, []byte(text), 0o600), view.Chmod(name, mode))
}

func (f *viewFixture) attr(name string) fsys.Attr {
	f.t.Helper()
	info, err := f.Lstat(name)
	f.must(err)
	return fsys.AttrOf(info)
}

func (f *viewFixture) wantText(name, want string) {
	f.t.Helper()
	if got, err := f.ReadFile(name); err != nil || string(got) != want {
		f.t.Errorf("%s holds %.40q (%v), want %.40q", name, got, err, want)
	}
}

func (f *viewFixture) wantMode(name, want string) {
	f.t.Helper()
	if got := f.attr(name).Mode.String(); got != want {
		f.t.Errorf("%s is %s, want %s", name, got, want)
	}
}

func errorOf[T any](_ T, err error) error { return err }

type holdCounter struct {
	fsys.Volume
	beforeUnlink func()

	mu   sync.Mutex
	held map[fsys.Ino]int
}

func (h *holdCounter) add(ino fsys.Ino, n int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.held[ino] += n
}

func (h *holdCounter) took(attr fsys.Attr, err error) (fsys.Attr, error) {
	if err == nil {
		h.add(attr.Ino, 1)
	}
	return attr, err
}

func (h *holdCounter) Forget(ino fsys.Ino, n uint64) {
	h.add(ino, -int(n))
	h.Volume.Forget(ino, n)
}

func (h *holdCounter) Lookup(dir fsys.Ino, name string) (fsys.Attr, error) {
	return h.took(h.Volume.Lookup(dir, name))
}

func (h *holdCounter) Create(dir fsys.Ino, name string, spec fsys.Spec) (fsys.Attr, error) {
	return h.took(h.Volume.Create(dir, name, spec))
}

func (h *holdCounter) CreateUnlinked(dir fsys.Ino, spec fsys.Spec) (fsys.Attr, error) {
	return h.took(h.Volume.CreateUnlinked(dir, spec))
}

func (h *holdCounter) Link(ino, dir fsys.Ino, name string) (fsys.Attr, error) {
	return h.took(h.Volume.Link(ino, dir, name))
}

func (h *holdCounter) Unlink(dir fsys.Ino, name string) error {
	if h.beforeUnlink != nil {
		h.beforeUnlink()
	}
	return h.Volume.Unlink(dir, name)
}
