package transfer

import (
	"bufio"
	"cmp"
	"errors"
	"io"

	"github.com/inodefs/inodefs/fsys/transfer/internal/tar"
)

type tarDestination struct{ stream io.Writer }

// ToTar returns a tar stream, in the pax format with GNU's records for holes,
// extended attributes and ACLs. A directory's members are named from "./", and
// a single file by its own name. A stream that was stopped by an error ends
// within a member, so that no reader takes it for whole. Options.Skip does not
// apply, since a member cannot be taken back.
func ToTar(w io.Writer) Destination { return &tarDestination{w} }

func (d *tarDestination) begin(src Source, opts *Options) (sink, error) {
	opts.Skip = nil
	buffered := bufio.NewWriterSize(d.stream, 64<<10)
	return &tarSink{src: src, opts: opts, buffered: buffered, tar: tar.NewWriter(buffered)}, nil
}

type tarSink struct {
	src      Source
	opts     *Options
	buffered *bufio.Writer
	tar      *tar.Writer
}

func (s *tarSink) enter(dir *entry) error {
	return s.tar.WriteHeader(&tar.Header{Name: below(".", dir.path) + "/", Attr: dir.Attr, Xattrs: dir.xattrs})
}

func (*tarSink) leave() error { return nil }

func (s *tarSink) add(e *entry) error {
	h := &tar.Header{Name: below(".", e.path), Attr: e.Attr, Target: e.target, Xattrs: e.xattrs}
	if e.depth == 0 {
		h.Name = s.src.topName()
	}
	switch {
	case e.linkTo != "" && (tar.Holds(e.Mode) || e.Mode.Type() == 0):
		h.HardLink, h.Xattrs = below(".", e.linkTo), nil
	case !tar.Holds(e.Mode):
		s.opts.Warn(pathError(s.src.describe(e.path), errors.New("a tar cannot hold a socket, so it is left out")))
		return nil
	case e.Mode.IsRegular():
		return e.data(func(d *data) error {
			h.Spans = d.spans
			if err := s.tar.WriteHeader(h); err != nil {
				return err
			}
			return d.writeSpans(func(p []byte, _ int64) error {
				_, err := s.tar.Write(p)
				return err
			})
		})
	}
	return s.tar.WriteHeader(h)
}

func (s *tarSink) end(failure error) error {
	if failure == nil {
		failure = s.tar.Close()
	} else {
		_ = s.tar.Abandon() // the first error is the one to tell
	}
	return cmp.Or(failure, s.buffered.Flush())
}
