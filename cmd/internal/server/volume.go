package server

import (
	"fmt"
	"io/fs"
	"sync"

	"github.com/inodefs/inodefs/fsys"
)

// A sharedVolume hands out the views that sessions work through. All descend
// from one root, which is what makes their permission checks safe from each other.
type sharedVolume struct {
	umask    fs.FileMode
	reformat func() (fsys.Volume, error)
	abort    func(error)

	mu       sync.Mutex // guards what follows, and is held throughout a format
	root     *fsys.FS
	sessions int
}

func newSharedVolume(config Config, abort func(error)) *sharedVolume {
	v := &sharedVolume{umask: config.Umask, reformat: config.Format, abort: abort}
	v.adopt(config.Volume)
	return v
}

func (v *sharedVolume) adopt(volume fsys.Volume) {
	v.root = fsys.NewFS(volume)
	v.root.Umask(v.umask)
	v.root.ProtectSymlinks()
}

// enter returns a view for a session, which must leave with it.
func (v *sharedVolume) enter(user fsys.User) *fsys.FS {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.sessions++
	return v.root.As(user)
}

func (v *sharedVolume) leave(view *fsys.FS) {
	_ = view.Close() // it cannot fail
	v.mu.Lock()
	defer v.mu.Unlock()
	v.sessions--
}

// retire waits for a format that is under way, and allows no other.
func (v *sharedVolume) retire() {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.reformat = func() (fsys.Volume, error) { return nil, fs.ErrClosed }
}

// format empties the volume for the one session that is using it.
func (v *sharedVolume) format(user fsys.User) (*fsys.FS, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if others := v.sessions - 1; others > 0 {
		return nil, fmt.Errorf("the volume is in use; other sessions must end first (%d open)", others)
	}
	volume, err := v.reformat()
	if err != nil {
		v.abort(fmt.Errorf("format: %w", err))
		return nil, err
	}
	v.adopt(volume)
	return v.root.As(user), nil
}
