package main

import (
	"fmt"
	"io"
	"syscall"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/cmd/internal/shell"
	"github.com/inodefs/inodefs/fsys"
)

// shellImages are the images that a shell works in. They implement shell.Images.
type shellImages struct {
	*shellCommand
	open *image.Volume // nil if there is none
}

func (s *shellImages) Create(name string, size int64) (err error) {
	if s.readOnly {
		return fmt.Errorf("%s: %w", name, syscall.EROFS)
	}
	target, err := s.image.OpenTarget(name, size, false)
	if err != nil {
		return err
	}
	defer cli.Close(target, &err)
	_, err = target.Format(size, image.DefaultOptions())
	return err
}

func (s *shellImages) Open(name string) (_ shell.Config, err error) {
	if s.finish(&err); err != nil {
		return shell.Config{}, err
	}
	vol, err := openForCommand(&s.image, name, fsys.Options{ReadOnly: s.readOnly, Holder: "inodefs shell"})
	if !s.readOnly {
		err = image.SuggestReading(image.SuggestInstead(err, "or make changes there, and look with --read-only"), "--read-only")
	}
	if err != nil {
		return shell.Config{}, err
	}
	s.open = vol
	host := localHost(s.Command)
	host.Image = hostFile(name)
	return shell.Config{
		FS:       fsys.NewFS(vol.Volume),
		Host:     host,
		Images:   s,
		Progress: s.ErrOrStderr(),
		Layout:   func(w io.Writer) error { return image.WriteLayout(w, vol) },
		Format: func() (*fsys.FS, error) {
			err := vol.Reformat()
			return fsys.NewFS(vol.Volume), err
		},
	}, nil
}

// finish closes the image that is open, if there is one, as image.Volume.Finish does.
func (s *shellImages) finish(err *error) {
	if s.open != nil {
		s.open.Finish(err)
		s.open = nil
	}
}
