package sftp

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"strconv"
	"syscall"

	"github.com/inodefs/inodefs/fsys"
)

// The flags of an open request.
const (
	openRead = 1 << iota
	openWrite
	openAppend
	openCreate
	openTruncate
	openExclusive
)

type handle struct {
	*fsys.File
	appends bool
	dots    []fs.FileInfo // of a directory, until they have been listed
}

func (s *session) open(in *request, out *reply) error {
	name, asked, attrs := in.string(), in.uint32(), in.attributes()
	if in.err != nil {
		return in.err
	}
	flag := os.O_RDONLY
	if asked&(openRead|openWrite) == openRead|openWrite {
		flag = os.O_RDWR
	} else if asked&openWrite != 0 {
		flag = os.O_WRONLY
	}
	for bit, osFlag := range map[uint32]int{openAppend: os.O_APPEND, openCreate: os.O_CREATE, openTruncate: os.O_TRUNC, openExclusive: os.O_EXCL} {
		if asked&bit != 0 {
			flag |= osFlag
		}
	}
	_, err := s.newHandle(out, name, flag, attrs.modeOr(0o666))
	return err
}

func (s *session) opendir(in *request, out *reply) error {
	name := in.string()
	if in.err != nil {
		return in.err
	}
	name = cmp.Or(name, ".") + "/" // which only a directory answers to
	h, err := s.newHandle(out, name, os.O_RDONLY, 0)
	if err != nil {
		return err
	}
	for _, dot := range []string{".", ".."} {
		if info, err := s.view.Stat(name + dot); err == nil {
			h.dots = append(h.dots, info)
		}
	}
	return nil
}

func (s *session) newHandle(out *reply, name string, flag int, perm fs.FileMode) (*handle, error) {
	if len(s.handles) >= s.MaxFiles {
		err := fmt.Errorf("%w: a session may have %d; close one", syscall.EMFILE, s.MaxFiles)
		if s.Notices != nil {
			fmt.Fprintln(s.Notices, "inodefs:", err)
			s.Notices = nil
		}
		return nil, err
	}
	file, err := s.view.OpenFile(name, flag, perm)
	if err != nil {
		return nil, err
	}
	s.lastHandle++
	id, h := strconv.FormatUint(s.lastHandle, 10), &handle{File: file, appends: flag&os.O_APPEND != 0}
	s.handles[id] = h
	out.begin(typeHandle)
	out.string(id)
	return h, nil
}

func (s *session) close(in *request, _ *reply) error {
	id := in.string()
	h := s.handles[id]
	if h == nil {
		return cmp.Or(in.err, error(syscall.EBADF))
	}
	delete(s.handles, id)
	return h.Close()
}

// onHandle makes a handler of a request whose first field is a handle.
func onHandle(act func(*handle, *request, *reply) error) handler {
	return func(s *session, in *request, out *reply) error {
		h := s.handles[in.string()]
		if h == nil {
			return cmp.Or(in.err, error(syscall.EBADF))
		}
		return act(h, in, out)
	}
}

func read(h *handle, in *request, out *reply) error {
	off, length := in.int64(), in.uint32()
	if in.err != nil {
		return in.err
	}
	out.begin(typeData)
	n, err := out.stringFrom(int(min(length, maxData)), func(p []byte) (int, error) { return h.ReadAt(p, off) })
	// Clients take a short reply for the end of the file, so damage must not give one.
	if n > 0 && atEnd(err) {
		return nil
	}
	return err
}

func write(h *handle, in *request, _ *reply) (err error) {
	off, data := in.int64(), in.bytes()
	switch {
	case in.err != nil:
		return in.err
	case h.appends:
		_, err = h.Write(data)
	default:
		_, err = h.WriteAt(data, off)
	}
	return err
}

func readdir(h *handle, _ *request, out *reply) error {
	const batch = 200 // of the longest names, this many fit in a packet
	infos, err := h.Readdir(batch)
	infos, h.dots = append(h.dots, infos...), nil
	if err != nil && (len(infos) == 0 || !atEnd(err)) {
		return err
	}
	out.begin(typeName)
	out.uint32(uint32(len(infos)))
	for _, info := range infos {
		out.string(info.Name())
		out.string(longName(info))
		out.attributes(info)
	}
	return nil
}

func fstat(h *handle, _ *request, out *reply) error {
	info, err := h.Stat()
	if err == nil {
		out.begin(typeAttrs)
		out.attributes(info)
	}
	return err
}

func fsetstat(h *handle, in *request, _ *reply) error {
	attrs := in.attributes()
	if in.err != nil {
		return in.err
	}
	return attrs.apply(target{h.Truncate, h.Chown, h.Chmod, h.Chtimes})
}

func fsync(h *handle, _ *request, _ *reply) error { return h.Sync() }
