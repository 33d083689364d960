package transfer

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/inodefs/inodefs/fsys/transfer/internal/tar"
)

type streamSource struct {
	stream io.Reader
	path   string
}

// FromStream returns the tree that [ToTar] wrote, elsewhere, from a source at
// the given path. The tree takes its name from that path and not from the
// stream. Nothing is buffered, and r is read no further than the end marker;
// in return a member must come after its directory's, with nothing from
// outside that directory in between. [OpenArchive] takes any order.
func FromStream(r io.Reader, path string) Source { return &streamSource{r, path} }

func (s *streamSource) topName() string             { return baseName(filepath.ToSlash(s.path)) }
func (s *streamSource) describe(path string) string { return below(s.path, path) }

func (s *streamSource) walk(opts walkOptions, visit func(*entry) error) error {
	r := tar.NewReader(s.stream)
	var dirs []*entry // from the top to the directory that the stream is in
	for first := true; ; first = false {
		h, err := r.Next()
		if errors.Is(err, io.EOF) && !first {
			for _, warning := range r.Warnings() {
				opts.warn(pathError(s.path, warning))
			}
			return nil
		}
		if errors.Is(err, io.EOF) {
			err = errors.New("the tar is empty")
		}
		if err != nil {
			return pathError(s.path, err)
		}
		e, err := placeMember(h, dirs, first)
		if err != nil {
			return pathError(s.path, fmt.Errorf("%s: %w", h.Name, err))
		}
		e.open = func() (*contents, error) { return &contents{spans: h.Spans, reader: r}, nil }
		if dirs = dirs[:e.depth]; e.Mode.IsDir() {
			dirs = append(dirs, e)
		}
		if err := visit(e); err != nil {
			return err
		}
	}
}

// placeMember returns a member's entry, below the open directory that it names.
func placeMember(h *tar.Header, dirs []*entry, first bool) (*entry, error) {
	names, err := splitMember(h.Name)
	if err != nil {
		return nil, err
	}
	e := topEntry()
	switch depth := len(names); {
	case first && (depth == 0 || depth == 1 && !h.Attr.Mode.IsDir()):
	case depth > 0 && depth <= len(dirs) && dirs[depth-1].path == joinMember(names[:depth-1]):
		e = dirs[depth-1].child(names[depth-1])
	default:
		return nil, fmt.Errorf("it does not follow its directory in the tar: %w", syscall.EINVAL)
	}
	e.fromMember(h)
	if h.HardLink != "" {
		names, err = splitMember(h.HardLink)
		e.linkTo = joinMember(names)
	}
	return e, err
}

func (e *entry) fromMember(h *tar.Header) { e.Attr, e.target, e.xattrs = h.Attr, h.Target, h.Xattrs }

// splitMember returns the components of a member's name. As in tar(1), one that
// begins with a slash is taken from the top.
func splitMember(name string) (names []string, err error) {
	length := -1 // of the names, joined
	for step := range strings.SplitSeq(name, "/") {
		switch {
		case step == "..":
			return nil, fmt.Errorf(`a name with ".." could lead out of the tree: %w`, syscall.EINVAL)
		case step != "" && step != ".":
			names, length = append(names, step), length+1+len(step)
		}
		if tooDeep(len(names), length) {
			return nil, errTooDeep
		}
	}
	return names, nil
}

func joinMember(names []string) string {
	if len(names) == 0 {
		return "."
	}
	return strings.Join(names, "/")
}
