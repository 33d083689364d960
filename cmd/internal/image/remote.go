package image

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"syscall"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/chs"
	"github.com/inodefs/inodefs/disk/nbd"
)

var urlPrefix = regexp.MustCompile(`^[a-z][a-z0-9+]+://`)

// IsRemote reports whether an image's name is a URL, and so not a path.
func IsRemote(name string) bool { return urlPrefix.MatchString(name) }

// openRemote connects to the disk that a URL names. Like a block device it has
// a size of its own, and cannot be created.
func openRemote(url string, readOnly bool) (disk.Device, error) {
	defer cli.Waiting(os.Stderr, url, "for the server to answer")()
	var dev disk.Device
	var err error
	switch {
	case strings.HasPrefix(url, "nbd"):
		dev, err = nbd.Open(url, nbd.Options{ReadOnly: readOnly})
	case strings.HasPrefix(url, "chs"):
		dev, err = chs.Open(url, chs.Options{ReadOnly: readOnly})
	default:
		err = fmt.Errorf("%s: unknown kind of address; use nbd://, nbd+unix:// or chs://", url)
	}
	if err == nil && !readOnly && dev.Info().ReadOnly {
		_ = dev.Close() // nothing was written
		return nil, fmt.Errorf("%s: %w: the server allows only reading", url, syscall.EROFS)
	}
	return dev, err
}
