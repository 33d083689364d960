package sftp

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/mkfs"
)

// packet encodes a request whose fields are all strings, and then tail.
func packet(kind byte, tail []byte, fields ...string) []byte {
	var (
		r   reply
		out bytes.Buffer
	)
	r.begin(kind)
	for _, field := range fields {
		r.string(field)
	}
	r.packet = append(r.packet, tail...)
	_ = r.send(&out) // into memory
	return out.Bytes()
}

// converse serves the packets on a new volume, and returns the replies' stream.
func converse(t *testing.T, packets ...[]byte) (*bytes.Buffer, *fsys.FS, error) {
	dev := disk.NewMemory(1 << 20)
	if err := mkfs.Format(dev, mkfs.Options{Mode: 0o755}); err != nil {
		t.Fatal(err)
	}
	volume, err := fsys.Open(dev, fsys.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := volume.Close(); err != nil {
			t.Error(err)
		}
	})
	view, replies := fsys.NewFS(volume), new(bytes.Buffer)
	return replies, view, Serve(struct {
		io.Reader
		io.Writer
	}{bytes.NewReader(bytes.Join(packets, nil)), replies}, view, Options{MaxFiles: 4})
}

var (
	hello      = packet(typeInit, nil)
	createFile = packet(typeOpen, []byte{0, 0, 0, openRead | openWrite | openCreate, 0, 0, 0, 0}, "file")
)

func TestBadRequestIsAnsweredAndChangesNothing(t *testing.T) {
	for name, c := range map[string]struct {
		request []byte
		status  uint32
	}{
		"a size cut short":     {packet(typeSetstat, []byte{0, 0, 0, hasSize, 0, 0, 0, 1}, "file"), statusBadMessage},
		"a name cut short":     {packet(typeRename, []byte{0, 0, 0, 9, 'x'}, "file"), statusBadMessage},
		"data cut short":       {packet(typeWrite, []byte{0, 0, 0, 0, 0, 0, 0, 0, 255, 255, 255, 255}, "1"), statusBadMessage},
		"a negative offset":    {packet(typeWrite, []byte{255, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 'x'}, "1"), statusFailure},
		"an unknown handle":    {packet(typeFstat, nil, "2"), statusFailure},
		"a file to list":       {packet(typeOpendir, nil, "file"), statusNoSuchFile},
		"an unknown type":      {packet(99, nil), statusUnsupported},
		"an unknown extension": {packet(typeExtended, nil, "other"), statusUnsupported},
	} {
		replies, view, err := converse(t, hello, createFile, c.request)
		var last request
		for err == nil && replies.Len() > 0 {
			err = last.receive(replies)
		}
		if status := last.uint32(); err != nil || last.kind != typeStatus || status != c.status {
			t.Errorf("%s: got type %d, status %d (%v)", name, last.kind, status, err)
		}
		if info, err := view.Stat("file"); err != nil || info.Size() != 0 {
			t.Errorf("%s: left %v (%v)", name, info, err)
		}
	}
}

func TestBrokenStreamEndsTheSession(t *testing.T) {
	for _, stream := range [][]byte{createFile, {255, 255, 255, 255}, {0, 0, 0, 0}, hello[:7]} {
		if _, _, err := converse(t, stream); err == nil {
			t.Errorf("%x was accepted", stream)
		}
	}
}

func TestLostDeviceIsNotTheEndOfAFile(t *testing.T) {
	lost := &fs.PathError{Op: "read", Path: "file", Err: errors.Join(syscall.EIO, io.EOF)}
	if statusOf(lost) != statusFailure || statusOf(io.EOF) != statusEOF {
		t.Errorf("got statuses %d and %d", statusOf(lost), statusOf(io.EOF))
	}
}

func FuzzServe(f *testing.F) {
	for kind := range handlers {
		f.Add(packet(kind, bytes.Repeat([]byte{0, 0, 0, 15}, 10), "1"))
	}
	for _, e := range extensions {
		f.Add(packet(typeExtended, nil, e.name, "file", "other"))
	}
	f.Fuzz(func(t *testing.T, stream []byte) {
		replies, _, _ := converse(t, hello, createFile, stream)
		for replies.Len() > 0 {
			if err := new(request).receive(replies); err != nil {
				t.Fatalf("a reply is malformed: %v", err)
			}
		}
	})
}
