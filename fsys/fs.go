package fsys

import (
	"io/fs"
	"slices"
	"sync"
)

// An FS is a view of a Volume by path, as a process has of its filesystem: it
// has a user, a umask and a working directory. Its methods are named and behave
// like those of package os, and are safe for concurrent use. Errors are
// *fs.PathError or *os.LinkError, around the errno that Linux would give.
//
// Paths are separated by slashes on every system. The volume's root is "/" for
// paths and symbolic links alike, and is its own parent, so that nothing leads
// out of the volume.
//
// A permission check and the change that it allows are one step to every view
// that descends from the same call of NewFS. Users who do not trust each other
// must therefore be given views by [FS.As].
type FS struct {
	volume Volume
	user   User

	// steps is shared by related views. It is held from the start of a path's
	// resolution until the end of what was found to be allowed: exclusively
	// if that changes a name, an owner or a permission.
	steps *sync.RWMutex

	mu       sync.Mutex // guards what follows
	settings viewSettings
	closed   bool
}

// viewSettings are what a view passes on to those that are made from it.
type viewSettings struct {
	cwd             *pin
	cwdPath         []string // where cwd was last seen: only a hint
	umask           Mode
	protectSymlinks bool
}

// NewFS returns the administrator's view of v, in the root directory and with a
// umask of 022.
func NewFS(v Volume) *FS {
	return &FS{volume: v, steps: new(sync.RWMutex), settings: viewSettings{umask: 0o022}}
}

// As returns a view that acts as user, under Linux's rules for permissions,
// ACLs, sticky directories, setuid and setgid, and extended attributes. Hard
// links are restricted as by the sysctl fs.protected_hardlinks.
//
// The view starts with f's working directory and umask, and must be closed.
func (f *FS) As(user User) *FS {
	user.Groups = slices.Clone(user.Groups)
	settings, err := f.borrowSettings()
	return &FS{volume: f.volume, user: user, steps: f.steps, settings: settings, closed: err != nil}
}

// borrowSettings returns the settings, with a share of the working directory
// that the caller must release.
func (f *FS) borrowSettings() (viewSettings, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return viewSettings{}, fs.ErrClosed
	}
	f.settings.cwd.share()
	return f.settings, nil
}

// User returns the user that f acts as.
func (f *FS) User() User {
	user := f.user
	user.Groups = slices.Clone(user.Groups)
	return user
}

// Umask sets the permissions that are withheld from new files, and returns the
// previous mask.
func (f *FS) Umask(mask fs.FileMode) fs.FileMode {
	f.mu.Lock()
	defer f.mu.Unlock()
	old := f.settings.umask
	f.settings.umask = Mode(mask.Perm())
	return old.FileMode()
}

// ProtectSymlinks does for f, and for views made from it later, what the sysctl
// fs.protected_symlinks does: a link in a sticky directory that all may write
// is followed only by its owner, unless the directory has the same owner. Users
// then cannot lead each other into changing their own files.
func (f *FS) ProtectSymlinks() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.settings.protectSymlinks = true
}

// StatFS returns the volume's size and free space.
func (f *FS) StatFS() (Usage, error) { return f.volume.StatFS() }

// Sync makes durable every operation on the volume that has returned.
func (f *FS) Sync() error { return f.volume.Sync() }

// Close lets go of the working directory and ends the use of the view. Open
// files, other views and the volume are not affected.
func (f *FS) Close() error {
	f.mu.Lock()
	cwd := f.settings.cwd
	f.settings.cwd, f.closed = nil, true
	f.mu.Unlock()
	cwd.release()
	return nil
}
