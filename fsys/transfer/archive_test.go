package transfer_test

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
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
	broken := map[string][]byte{"nothing": nil, "text": []byte("hello\n"), "zeros": make([]byte, 1<<20), "cut": whole[:2559]}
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

// warningsOf copies a source into a new volume, and returns its paths and the warnings.
func warningsOf(t *testing.T, src transfer.Source) (paths, warnings string) {
	v := newVolume(t)
	opts := transfer.Options{Warn: func(err error) { warnings += err.Error() + "\n" }}
	wantError(t, transfer.Copy(t.Context(), transfer.ToFS(v.fs, "/"), src, opts), nil)
	return v.paths(), warnings
}

func TestHowAnArchiveEndsIsTold(t *testing.T) {
	whole := tarOf(t, "a=a")
	for _, c := range []struct {
		stream  []byte
		warning string
	}{
		{whole, ""},
		{whole[:1536], ""},
		{slices.Concat(whole, make([]byte, 3<<20)), ""},
		{whole[:1024], "has no end marker"},
		{whole[:1100], "has no end marker"},
		{slices.Concat(whole, tarOf(t, "b=b")), "what follows the tar's end marker is left out"},
		{slices.Concat(whole, make([]byte, 3<<20), []byte("x")), "what follows the tar's end marker is left out"},
	} {
		path := filepath.Join(t.TempDir(), "plain.tar")
		wantError(t, os.WriteFile(path, c.stream, 0o644), nil)
		file, err := os.Open(path)
		wantError(t, err, nil)
		inPlace, err := transfer.OpenArchive(t.Context(), file, path)
		wantError(t, err, nil)
		for _, src := range []transfer.Source{inPlace, openArchive(t, c.stream), openArchive(t, compressed(t, c.stream)["gzip"])} {
			if paths, warnings := warningsOf(t, src); paths != "/ /a" || !strings.Contains(warnings, c.warning) || strings.Count(warnings, "\n") != min(len(c.warning), 1) {
				t.Errorf("%d bytes: made %s, with the warnings %q", len(c.stream), paths, warnings)
			}
		}
		wantError(t, errors.Join(inPlace.Close(), file.Close()), nil)
	}
	signed := append(compressed(t, whole)["zstd"], "a signature"...)
	if paths, warnings := warningsOf(t, openArchive(t, signed)); paths != "/ /a" || !strings.Contains(warnings, "follows the compressed stream") {
		t.Errorf("made %s, with the warnings %q", paths, warnings)
	}
}

// A failing volume cannot look up one name.
type failing struct {
	fsys.Volume
	name string
}

func (f failing) Lookup(dir fsys.Ino, name string) (fsys.Attr, error) {
	if name == f.name {
		return fsys.Attr{}, syscall.EIO
	}
	return f.Volume.Lookup(dir, name)
}

func TestATarThatFailedCannotPassForWhole(t *testing.T) {
	v := newVolume(t)
	v.Mkdir("a")
	v.WriteFile("b", make([]byte, 512))
	v.WriteFile("c", []byte("c"))
	v.WriteFile("d", nil)
	for _, name := range []string{"a", "b", "c", "d"} {
		var stream bytes.Buffer
		src := transfer.FromFS(fsys.NewFS(failing{v.Volume, name}), "/")
		wantError(t, transfer.Copy(t.Context(), transfer.ToTar(&stream), src, transfer.Options{}), syscall.EIO)
		if _, err := transfer.OpenArchive(t.Context(), &stream, "tar"); err == nil || !strings.Contains(err.Error(), "cut short") {
			t.Errorf("failed at %s: error %v", name, err)
		}
	}
}

func TestNestingFarPastPathMaxIsTaken(t *testing.T) {
	totals, err := transfer.Measure(t.Context(), openArchive(t, tarOf(t, strings.Repeat("d/", 5000))), transfer.Options{})
	if err != nil || totals.Files != 5001 {
		t.Errorf("%d files, error %v", totals.Files, err)
	}
}
