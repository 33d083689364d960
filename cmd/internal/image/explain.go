package image

import (
	"errors"
	"fmt"
	"io/fs"
	"syscall"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/disk/luks"
)

// Explain gives an error from opening a volume the image's name and the way out.
func Explain(name string, err error) error {
	if named, ok := errors.AsType[*fs.PathError](err); ok && named.Path == name && named.Error() == err.Error() {
		err = named.Err
	}
	if advice := wayOut(err); advice != "" {
		return fmt.Errorf("%s: %w; %s", name, err, advice)
	}
	return fmt.Errorf("%s: %w", name, err)
}

// SuggestReading adds to an error from opening an image for writing, if that is
// what was denied, the flag that opens it for reading.
func SuggestReading(err error, flag string) error {
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS) {
		return fmt.Errorf("%s; with %s it need only be readable", cli.Message(err), flag)
	}
	return err
}

func wayOut(err error) string {
	switch {
	case errors.Is(err, layout.ErrNotImage):
		return "check the path and any --offset or --partition, or make one with 'inodefs mkfs'"
	case errors.Is(err, layout.ErrTruncated):
		return "copy it again, or extend a copy to its full size and run 'inodefs check --repair' on that"
	case errors.Is(err, layout.ErrNewer):
		return "upgrade inodefs"
	case errors.Is(err, luks.ErrDamaged):
		return "put a saved copy of it back"
	case layout.IsDamage(err):
		return "run 'inodefs check' on it"
	}
	return ""
}
