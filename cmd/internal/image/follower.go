package image

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"syscall"
	"time"

	"github.com/inodefs/inodefs/cmd/internal/holder"
	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
)

// handover is how long a read of a snapshot waits while its image changes hands.
const handover = time.Minute

// A follower is a snapshot as a device that outlasts the image's holders. It reads
// through a mount or a server while there is one, and otherwise has the file itself,
// which it lets go when a writer summons it.
type follower struct {
	flags  Flags
	path   string
	opts   fsys.Options
	info   disk.Info
	image  *holder.Image // bears the mark that the snapshot is in use; nil if there are no marks
	server *holder.Server

	mu         sync.RWMutex // guards what follows, and is shared throughout a read
	current    *view        // nil between two holders
	id         uint64       // the snapshot's, once it has been found
	sb         layout.Superblock
	encryption encryption
	closed     bool
	lost       error // why a read last found no snapshot
}

// follow opens the chosen snapshot.
func (f *Flags) follow(name string, opts fsys.Options) (*Device, error) {
	s := &follower{flags: *f, path: name, opts: opts}
	if !IsRemote(name) {
		s.announce()
	}
	if err := s.attach(0); err != nil {
		closeQuietly(s)
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.server != nil { // the name may come to mean another file, or lie under a mount
		s.path = fmt.Sprint("/proc/self/fd/", s.image.File().Fd())
	}
	return asDevice(s, s.encryption), nil
}

// announce marks the snapshot as in use, and takes calls. Without either it can still be read.
func (s *follower) announce() {
	ticket, err := s.flags.ticket(s.path)
	if err == nil {
		s.image, err = holder.Open(s.path, false)
	}
	if err == nil && s.image.MarkSnapshot(ticket.Start, string(s.flags.Snapshot)) == nil {
		name := fmt.Sprintf("snapshot %q, %s", s.flags.Snapshot, cmp.Or(s.opts.Holder, "being read"))
		s.server, _ = holder.Listen(s.image, holder.Config{Name: name, Ticket: ticket, Yield: s.yield})
	}
}

// attach finds the snapshot, unless that has been done. It waits for a writer that has
// summoned it, and for as long as patience for any other.
func (s *follower) attach(patience time.Duration) error {
	for began := time.Now(); ; time.Sleep(retryInterval) {
		err := s.tryAttach()
		if !errors.Is(err, disk.ErrLocked) && !errors.Is(err, holder.ErrGone) {
			return err
		}
		if waited := time.Since(began); waited > handover || waited > patience && !errors.Is(err, disk.ErrClosing) {
			return err
		}
	}
}

func (s *follower) tryAttach() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.closed:
		return fs.ErrClosed
	case s.current != nil:
		return nil
	case s.image != nil && s.image.Summoned():
		return fmt.Errorf("%s: %w", s.path, disk.ErrClosing)
	}
	history, err := s.flags.OpenHistory(s.path, s.opts)
	if err != nil {
		return err
	}
	dev, err := history.OpenSnapshot(string(s.flags.Snapshot))
	if err != nil {
		closeQuietly(history)
		return Explain(s.path, err)
	}
	found := &view{dev, history}
	if err := s.recognize(found); err != nil {
		closeQuietly(found)
		return Explain(s.path, err)
	}
	s.current, s.lost = found, nil
	if served, ok := dev.(*holder.Device); ok {
		go func() {
			<-served.Ended()
			s.move(func(v *view) bool { return v == found })
		}()
	}
	return nil
}

// recognize requires a snapshot to be, block for block, the one that was found first.
func (s *follower) recognize(found *view) error {
	list, err := found.history.Snapshots()
	if err != nil {
		return err
	}
	var id uint64
	for _, snapshot := range list {
		if snapshot.Name == string(s.flags.Snapshot) {
			id = snapshot.ID
		}
	}
	sb, err := layout.ReadSuperblock(found)
	switch {
	case err != nil:
		return err
	case s.info.Size == 0:
		s.id, s.sb, s.info, s.encryption = id, *sb, found.Info(), found.history.encryption
	case id != s.id || sb.Salt != s.sb.Salt:
		return fmt.Errorf("snapshot %q has been replaced since it was opened: %w", s.flags.Snapshot, syscall.ESTALE)
	case sb.Geometry != s.sb.Geometry:
		return fmt.Errorf("the volume has been resized since snapshot %q was opened; open it again: %w", s.flags.Snapshot, syscall.ESTALE)
	}
	return nil
}

// move lets go of the snapshot if it is reached in a way that must end, and begins to
// look for it again.
func (s *follower) move(must func(*view) bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.current != nil && must(s.current) {
		closeQuietly(s.current)
		s.current = nil
		go func() { _ = s.attach(handover) }() // the next read tries again
	}
}

func (s *follower) yield() {
	s.move(func(v *view) bool {
		_, served := v.Device.(*holder.Device)
		return !served
	})
}

// ReadAt implements disk.Device.
func (s *follower) ReadAt(p []byte, off int64) (int, error) {
	for {
		n, used, err := s.read(p, off)
		if !errors.Is(err, holder.ErrGone) {
			return n, err
		}
		s.move(func(v *view) bool { return v == used })
		if err := s.attach(handover); err != nil {
			s.mu.Lock()
			s.lost = err
			s.mu.Unlock()
			return 0, err
		}
	}
}

func (s *follower) read(p []byte, off int64) (int, *view, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.current == nil {
		return 0, nil, holder.ErrGone
	}
	n, err := s.current.ReadAt(p, off)
	return n, s.current, err
}

// Close implements disk.Device. Its error says why the snapshot was lost, if it was.
func (s *follower) Close() error {
	s.mu.Lock()
	current, lost, again := s.current, s.lost, s.closed
	s.current, s.closed = nil, true
	s.mu.Unlock()
	if again {
		return lost
	}
	if current != nil {
		closeQuietly(current)
	}
	if s.server != nil {
		closeQuietly(s.server)
	}
	if s.image != nil {
		closeQuietly(s.image)
	}
	return lost
}

// Info implements disk.Device, as do WriteAt, Discard and Flush.
func (s *follower) Info() disk.Info                  { return s.info }
func (*follower) WriteAt([]byte, int64) (int, error) { return 0, syscall.EROFS }
func (*follower) Discard(int64, int64) error         { return syscall.EROFS }
func (*follower) Flush() error                       { return nil }
