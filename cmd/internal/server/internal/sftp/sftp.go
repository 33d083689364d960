// Package sftp serves a view of a volume by version 3 of the SSH File Transfer
// Protocol, with the extensions of OpenSSH that its clients and sshfs use.
//
// Requests are carried out one at a time, in order, as the view's user. A
// handle is an open file: it keeps to its file through renames, and an fsync of
// it is the volume's. The server of github.com/pkg/sftp is not used because it
// has no fsync, and turns requests on a handle into requests on its old path.
package sftp

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"syscall"

	"github.com/inodefs/inodefs/fsys"
)

// Options configure a session.
type Options struct {
	MaxFiles int // handles open at once

	// Notices is told when the session first runs out of handles. OpenSSH's
	// clients show that stream, but not the text of a failure.
	Notices io.Writer
}

type session struct {
	Options
	view       *fsys.FS
	handles    map[string]*handle
	lastHandle uint64
}

// A handler carries out a request. If it begins no reply, its error is one.
type handler func(*session, *request, *reply) error

var handlers = map[byte]handler{
	typeOpen:     (*session).open,
	typeOpendir:  (*session).opendir,
	typeClose:    (*session).close,
	typeRead:     onHandle(read),
	typeWrite:    onHandle(write),
	typeReaddir:  onHandle(readdir),
	typeFstat:    onHandle(fstat),
	typeFsetstat: onHandle(fsetstat),
	typeStat:     stat((*fsys.FS).Stat),
	typeLstat:    stat((*fsys.FS).Lstat),
	typeSetstat:  (*session).setstat,
	typeMkdir:    (*session).mkdir,
	typeRemove:   onPath((*fsys.FS).Unlink),
	typeRmdir:    onPath((*fsys.FS).Rmdir),
	typeRename:   onPaths(renameNoReplace),
	typeSymlink:  onPaths((*fsys.FS).Symlink), // target first, as OpenSSH has it
	typeReadlink: naming((*fsys.FS).Readlink),
	typeRealpath: naming(realpath),
	typeExtended: (*session).extended,
}

var extensions = []struct {
	name, version string
	handler       handler
}{
	{"posix-rename@openssh.com", "1", onPaths((*fsys.FS).Rename)},
	{"hardlink@openssh.com", "1", onPaths((*fsys.FS).Link)},
	{"fsync@openssh.com", "1", onHandle(fsync)},
	{"statvfs@openssh.com", "2", (*session).statvfs},
	{"fstatvfs@openssh.com", "2", (*session).statvfs},
	{"lsetstat@openssh.com", "1", (*session).lsetstat},
	{"expand-path@openssh.com", "1", naming(expandPath)},
	{"limits@openssh.com", "1", (*session).limits},
}

// Serve answers requests until the stream ends, and closes what they left open.
func Serve(stream io.ReadWriter, view *fsys.FS, opts Options) error {
	s := &session{Options: opts, view: view, handles: map[string]*handle{}}
	defer func() {
		for _, h := range s.handles {
			_ = h.Close() // fails only the second time
		}
	}()
	var (
		in      = bufio.NewReader(stream)
		req     request
		answer  reply
		greeted bool
	)
	for {
		if err := req.receive(in); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if greeted == (req.kind == typeInit) {
			return fmt.Errorf("an SFTP packet of type %d came out of turn", req.kind)
		}
		if greeted {
			s.answer(&req, &answer)
		} else {
			greet(&answer)
			greeted = true
		}
		if err := answer.send(stream); err != nil {
			return err
		}
	}
}

func greet(out *reply) {
	out.id = protocolVersion // which stands where other replies have an id
	out.begin(typeVersion)
	for _, e := range extensions {
		out.string(e.name)
		out.string(e.version)
	}
}

func (s *session) answer(in *request, out *reply) {
	out.id = in.id
	err := errors.ErrUnsupported
	if handle := handlers[in.kind]; handle != nil {
		err = handle(s, in, out)
	}
	if err != nil || !out.begun() {
		out.status(err)
	}
}

func (s *session) extended(in *request, out *reply) error {
	name := in.string()
	for _, e := range extensions {
		if e.name == name {
			return e.handler(s, in, out)
		}
	}
	return errors.ErrUnsupported
}

func (s *session) limits(_ *request, out *reply) error {
	out.begin(typeExtendedReply)
	out.uint64(maxPacket, maxData, maxData, uint64(s.MaxFiles))
	return nil
}

// statvfs ignores its path or handle, there being one volume.
func (s *session) statvfs(_ *request, out *reply) error {
	u, err := s.view.StatFS()
	if err != nil {
		return err
	}
	const id, readOnly = 0, 1
	var flags uint64
	if u.ReadOnly {
		flags = readOnly
	}
	out.begin(typeExtendedReply)
	out.uint64(uint64(u.BlockSize), uint64(u.BlockSize), u.Blocks, u.FreeBlocks, u.FreeBlocks,
		u.Inodes, u.FreeInodes, u.FreeInodes, id, flags, uint64(u.MaxName))
	return nil
}

// atEnd reports whether a file or a listing has no more. Taking a failure for
// that would cut a download short without a word.
func atEnd(err error) bool {
	return err == io.EOF //nolint:errorlint // a wrapped one is a remote device's failure
}

// statusOf returns the protocol's code for an outcome.
func statusOf(err error) uint32 {
	switch {
	case err == nil:
		return statusOK
	case atEnd(err):
		return statusEOF
	case errors.Is(err, syscall.ENOENT), errors.Is(err, syscall.ENOTDIR), errors.Is(err, syscall.ELOOP):
		return statusNoSuchFile
	case errors.Is(err, syscall.EACCES), errors.Is(err, syscall.EPERM), errors.Is(err, syscall.EROFS):
		return statusDenied
	case errors.Is(err, errMalformed):
		return statusBadMessage
	case errors.Is(err, errors.ErrUnsupported):
		return statusUnsupported
	}
	return statusFailure
}
