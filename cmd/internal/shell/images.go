package shell

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strconv"
	"syscall"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/disk/layout"
)

// Images are those that a session may make and open, one at a time.
type Images interface {
	// Create formats a new image, and refuses one that holds anything.
	Create(name string, size int64) error

	// Open closes the image that is open, if there is one, and opens another. The
	// Config takes the place of the session's.
	Open(name string) (Config, error)
}

var errNoImage = errors.New("no image is open; 'create IMAGE BLOCKS' makes one, and 'mount IMAGE' opens one")

func (c *call) mayChangeImage() error {
	switch {
	case c.config.Images == nil:
		return errors.New("this session keeps its volume; 'inodefs shell' with no image can change it")
	case c.fs != nil && !c.isAdministrator():
		return fmt.Errorf("only the administrator may change the image: %w", syscall.EPERM)
	}
	return nil
}

func (c *call) createImage() error {
	size, sizeErr := parseBlocks(c.args[1])
	if err := cmp.Or(c.mayChangeImage(), sizeErr); err != nil {
		return err
	}
	if err := c.config.Images.Create(c.args[0], size); err != nil {
		return err
	}
	return c.mount()
}

// parseBlocks returns the bytes in a count of blocks, or in a size that has a unit.
func parseBlocks(word string) (int64, error) {
	size, err := cli.ParseSize(word)
	if err != nil {
		return 0, fmt.Errorf("BLOCKS must be a number of blocks, or a size such as 64M, not %q", word)
	}
	if _, err := strconv.ParseFloat(word, 64); err == nil {
		size = min(size, math.MaxInt64/layout.BlockSize) * layout.BlockSize
	}
	if size < layout.MinBlocks*layout.BlockSize {
		return 0, fmt.Errorf("%s is too small: the smallest image has %d blocks of %d bytes", word, layout.MinBlocks, layout.BlockSize)
	}
	return size, nil
}

// mount leaves the session with no image if it fails.
func (c *call) mount() error {
	if err := c.mayChangeImage(); err != nil {
		return err
	}
	images, closeErr := c.config.Images, c.Close()
	config, err := images.Open(c.args[0])
	if err != nil {
		config = Config{Images: images}
	}
	c.begin(config)
	return cmp.Or(err, closeErr)
}
