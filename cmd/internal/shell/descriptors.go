package shell

import (
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/inodefs/inodefs/fsys"
)

// firstDescriptor leaves alone the numbers that mean the standard streams elsewhere.
const firstDescriptor = 3

// A descriptor is a file that the command open has opened.
type descriptor struct {
	number int64
	file   *fsys.File
	mode   string // a key of openFlags
}

var openFlags = map[string]int{
	"r":  os.O_RDONLY,
	"w":  os.O_WRONLY | os.O_CREATE,
	"rw": os.O_RDWR | os.O_CREATE,
}

func (c *call) open() error {
	path, mode := c.args[0], c.args[1]
	flag, ok := openFlags[mode]
	if !ok {
		return fmt.Errorf("the mode must be r, w or rw, not %q", mode)
	}
	if len(c.files) >= c.config.MaxFiles {
		return fmt.Errorf("%d descriptors are open, which is the limit; close one", len(c.files))
	}
	file, _, err := c.openRegular(path, flag)
	if err != nil {
		return err
	}
	number := int64(firstDescriptor)
	for c.files[number] != nil {
		number++
	}
	c.files[number] = &descriptor{number, file, mode}
	return c.printf("%d\n", number)
}

// descriptor returns the one that the first argument names, if its mode has
// the letters in need.
func (c *call) descriptor(need string) (*descriptor, error) {
	number, err := parseCount("descriptor", c.args[0])
	if err != nil {
		return nil, err
	}
	d := c.files[number]
	if d == nil {
		return nil, fmt.Errorf("descriptor %d is not open", number)
	}
	if !strings.Contains(d.mode, need) {
		return nil, fmt.Errorf("descriptor %d was opened with %s; this takes %s or rw", number, d.mode, need)
	}
	return d, nil
}

func (c *call) read() error {
	d, err := c.descriptor("r")
	if err != nil {
		return err
	}
	length, err := parseCount("length", c.args[1])
	if err != nil {
		return err
	}
	_, err = io.Copy(c.Out, c.stoppable(io.MultiReader(io.LimitReader(d.file, length), newline())))
	return err
}

func (c *call) write() error {
	d, err := c.descriptor("w")
	if err != nil {
		return err
	}
	_, err = d.file.WriteString(strings.Join(c.args[1:], " "))
	return err
}

func (c *call) seek() error {
	d, err := c.descriptor("")
	if err != nil {
		return err
	}
	offset, err := parseCount("offset", c.args[1])
	if err != nil {
		return err
	}
	_, err = d.file.Seek(offset, io.SeekStart)
	return err
}

func (c *call) close() error {
	d, err := c.descriptor("")
	if err != nil {
		return err
	}
	delete(c.files, d.number)
	return d.file.Close()
}
