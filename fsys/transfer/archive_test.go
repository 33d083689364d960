package transfer_test

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"context"
	"io"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/transfer"
)

// tarOf makes a tar of members written "dir/", "file=contents", "symlink->target"
// or "link=>earlier".
func tarOf(t *testing.T, members ...string) []byte {
	var stream bytes.Buffer
	w := tar.NewWriter(&stream)
	for _, member := range members {
		h, contents := &tar.Header{Name: member, Typeflag: tar.TypeDir, Mode: 0o750}, ""
		if name, target, ok := strings.Cut(member, "->"); ok {
			h.Name, h.Linkname, h.Typeflag = name, target, tar.TypeSymlink
		} else if name, target, ok := strings.Cut(member, "=>"); ok {
			h.Name, h.Linkname, h.Typeflag = name, target, tar.TypeLink
		} else if h.Name, contents, ok = strings.Cut(member, "="); ok {
			h.Typeflag, h.Size = tar.TypeReg, int64(len(contents))
		}
		wantError(t, w.WriteHeader(h), nil)
		_, err := io.WriteString(w, contents)
		wantError(t, err, nil)
	}
	wantError(t, w.Close(), nil)
	return stream.Bytes()
}

func openArchive(t *testing.T, stream []byte) *transfer.Archive {
	t.Helper()
	archive, err := transfer.OpenArchive(t.Context(), bytes.NewReader(stream), "test.tar")
	wantError(t, err, nil)
	t.Cleanup(func() { wantError(t, archive.Close(), nil) })
	return archive
}

func compressed(t *testing.T, stream []byte) map[string][]byte {
	var gz, zst bytes.Buffer
	encoder, err := zstd.NewWriter(&zst)
	wantError(t, err, nil)
	for _, w := range []io.WriteCloser{gzip.NewWriter(&gz), encoder} {
		_, err := w.Write(stream)
		wantError(t, err, nil)
		wantError(t, w.Close(), nil)
	}
	return map[string][]byte{"gzip": gz.Bytes(), "zstd": zst.Bytes()}
}

func TestAnArchiveIsWhatUnpackingWouldLeave(t *testing.T) {
	plain := tarOf(t, "z/y/f=first", "/abs=1", "link=>z/y/f", "./z/", "z/y/f=second", "gone/", "gone=file")
	streams := compressed(t, plain)
	streams["plain"] = plain
	for kind, stream := range streams {
		v := newVolume(t)
		mustCopy(t, transfer.ToFS(v.fs, "/"), openArchive(t, stream))
		if got := v.paths(); got != "/ /abs /gone /link /z /z/y /z/y/f" {
			t.Fatalf("%s: got %s", kind, got)
		}
		if link, f := v.ReadFile("link"), v.ReadFile("z/y/f"); string(link) != "first" || string(f) != "second" {
			t.Errorf("%s: the link holds %q and the file %q", kind, link, f)
		}
		if z, y := v.Stat("z").Mode, v.Stat("z/y").Mode; z != fsys.TypeDir|0o750 || y != fsys.TypeDir|0o755 {
			t.Errorf("%s: a described directory is %v and an implied one %v", kind, z, y)
		}
	}
}

func TestAnArchiveMayBeEmpty(t *testing.T) {
	v := newVolume(t)
	want := v.kept()
	mustCopy(t, transfer.ToFS(v.fs, "/"), openArchive(t, tarOf(t)))
	wantSame(t, v.kept(), want)
}

func TestABrokenArchiveIsRefusedBeforeAnyCopy(t *testing.T) {
	whole := tarOf(t, "a="+strings.Repeat("a", 2000), "b=b")
	broken := map[string][]byte{"nothing": nil, "text": []byte("hello\n"), "zeros": make([]byte, 1<<20), "cut": whole[:2560]}
	for kind, stream := range compressed(t, whole) {
		broken[kind+" cut"] = stream[:len(stream)-1]
		altered := bytes.Clone(stream)
		altered[len(altered)-1]++
		broken[kind+" altered"] = altered
	}
	for kind, stream := range broken {
		if _, err := transfer.OpenArchive(t.Context(), bytes.NewReader(stream), "x.tar"); err == nil || !strings.Contains(err.Error(), "x.tar") {
			t.Errorf("%s: error %v", kind, err)
		}
	}
}

func TestASilentPipeDoesNotHoldOffCancellation(t *testing.T) {
	r, w := io.Pipe()
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		_, _ = w.Write([]byte("x")) // returns once OpenArchive is reading
		cancel()
	}()
	_, err := transfer.OpenArchive(ctx, r, "pipe")
	wantError(t, err, context.Canceled)
	wantError(t, w.Close(), nil)
}

func TestAStreamTakesItsNameFromTheCaller(t *testing.T) {
	v := newVolume(t)
	stream := bytes.NewBuffer(append(tarOf(t, ".profile=x"), "what follows"...))
	mustCopy(t, transfer.ToFS(v.fs, "/"), transfer.FromStream(stream, "some/notes"))
	if v.paths() != "/ /notes" || stream.String() != "what follows" {
		t.Errorf("made %s, and left %q unread", v.paths(), stream)
	}
}
