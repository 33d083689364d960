package shell

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/inodefs/inodefs/fsys"
)

// DefaultMaxFiles is how many descriptors a session may have open, unless its
// Config says otherwise.
const DefaultMaxFiles = 256

// A Config is what a session is given.
type Config struct {
	// FS supplies the user, the umask and the first directory. Only if the user
	// is the administrator may the session log in as another. It is not changed.
	// It is nil if the session begins with no image.
	FS *fsys.FS

	// Host is where import and export find their files. Without one they refuse.
	Host Host

	// Format empties the volume and returns a view to take FS's place. Without
	// it mkfs refuses.
	Format func() (*fsys.FS, error)

	// Layout, if not nil, writes the volume's regions for df.
	Layout func(io.Writer) error

	// Progress, if it is a terminal, shows how far an export or a cp -r has come.
	Progress io.Writer

	// Images is where create and mount find theirs. Without it they refuse.
	Images Images

	MaxFiles int
}

// A Session is one user's use of a volume. It is an [Interpreter].
type Session struct {
	config Config
	fs     *fsys.FS // the session's own view, as whoever is logged in; nil with no image
	files  map[int64]*descriptor
}

var _ Interpreter = (*Session)(nil)

// New begins a session, which must be closed.
func New(config Config) *Session {
	s := &Session{files: map[int64]*descriptor{}}
	s.begin(config)
	return s
}

// begin gives a new or a closed session its volume.
func (s *Session) begin(config Config) {
	config.MaxFiles = cmp.Or(config.MaxFiles, DefaultMaxFiles)
	if s.config, s.fs = config, nil; config.FS != nil {
		s.fs = config.FS.As(config.FS.User())
	}
}

// Close releases the session's descriptors and its directory. It does not sync.
func (s *Session) Close() error {
	if s.fs == nil {
		return nil
	}
	errs := []error{s.fs.Close()}
	for _, d := range s.files {
		errs = append(errs, d.file.Close())
	}
	clear(s.files)
	return errors.Join(errs...)
}

// become changes the session's view. No descriptor outlives the view that it
// was opened in.
func (s *Session) become(view *fsys.FS) error {
	err := s.Close()
	s.fs = view
	return err
}

func (s *Session) isAdministrator() bool { return s.fs.User().UID == 0 }

// Prompt shows the user and the directory.
func (s *Session) Prompt() string {
	if s.fs == nil {
		return "inodefs> "
	}
	dir, err := s.fs.Getwd()
	if err != nil {
		dir = "(removed)"
	}
	if s.isAdministrator() {
		return "inodefs:" + dir + "# "
	}
	return fmt.Sprintf("%d@inodefs:%s$ ", s.fs.User().UID, dir)
}

// Exec runs one command. Its error begins with the command's name.
func (s *Session) Exec(ctx context.Context, command string, console Console) error {
	c, err := parse(command)
	if c == nil {
		return err
	}
	return s.run(ctx, c, console)
}

// Run is Exec for a command that is already in words.
func (s *Session) Run(ctx context.Context, words []string, console Console) error {
	c, err := newCall(words)
	if err != nil {
		return err
	}
	return s.run(ctx, c, console)
}

func (s *Session) run(ctx context.Context, c *call, console Console) error {
	c.Session, c.Console, c.ctx = s, console, ctx
	err := context.Cause(ctx)
	switch {
	case err != nil:
	case s.fs == nil && !c.command.noVolume:
		err = errNoImage
	default:
		err = c.command.run(c)
	}
	if err == nil || errors.Is(err, ErrExit) {
		return err
	}
	return &commandError{c.name, err}
}

// A commandError reads "NAME: PATH: cause", without the name of the system call.
type commandError struct {
	name string
	err  error
}

func (e *commandError) Unwrap() error { return e.err }

func (e *commandError) Error() string {
	switch err := e.err.(type) { //nolint:errorlint // one that is wrapped has been put in words already
	case *fs.PathError:
		return fmt.Sprintf("%s: %s: %v", e.name, err.Path, err.Err)
	case *os.LinkError:
		return fmt.Sprintf("%s: %s to %s: %v", e.name, err.Old, err.New, err.Err)
	}
	return fmt.Sprintf("%s: %v", e.name, e.err)
}
