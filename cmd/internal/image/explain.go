package image

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/inodefs/inodefs/disk/layout"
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

func wayOut(err error) string {
	_, damaged := errors.AsType[*layout.DamageError](err)
	switch {
	case errors.Is(err, layout.ErrNotImage):
		return "check the path and any --offset or --partition, or make one with 'inodefs mkfs'"
	case errors.Is(err, layout.ErrTruncated):
		return "copy it again, or extend a copy to its full size and run 'inodefs check --repair' on that"
	case errors.Is(err, layout.ErrNewer):
		return "upgrade inodefs"
	case damaged:
		return "run 'inodefs check' on it"
	}
	return ""
}
