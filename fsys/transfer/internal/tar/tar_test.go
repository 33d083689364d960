package tar

import (
	stdtar "archive/tar"
	"bytes"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/transfer/internal/acl"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// samples returns headers that need every extension of the format.
func samples(t testing.TB) []*Header {
	list, _, err := acl.Parse("other::---,user::rw-,user:7:r--,group::r--,group:staff:rwx:50,mask::rwx")
	must(t, err)
	long := strings.Repeat("long\xff/", 60) + "name"
	headers := []*Header{
		{Name: "./", Attr: fsys.Attr{Mode: fsys.TypeDir | 0o1777, Mtime: time.Unix(1, 0)}},
		{Name: "empty", Attr: fsys.Attr{Mode: fsys.TypeRegular, Mtime: time.Unix(-2, 250)}},
		{
			Name: long, Spans: []Span{{0, 513}},
			Attr:   fsys.Attr{Mode: fsys.TypeRegular | 0o4670, Size: 513, UID: 1<<32 - 2, GID: 1 << 21, Mtime: time.Unix(1<<40, 1)},
			Xattrs: map[string][]byte{"user.bytes": []byte("\x00\n="), layout.ACLAccess: list.Encode()},
		},
		{Name: long + ".sparse", Spans: []Span{{4096, 512}, {1 << 20, 1024}}, Attr: fsys.Attr{Mode: fsys.TypeRegular, Size: 2 << 20, Mtime: time.Unix(-1, 5e8)}},
		{Name: "hole", Attr: fsys.Attr{Mode: fsys.TypeRegular, Size: 9999, Mtime: time.Unix(0, 0)}},
		{Name: "symlink", Target: long, Attr: fsys.Attr{Mode: fsys.TypeSymlink | 0o777, Mtime: time.Unix(0, 0)}},
		{Name: "hard", HardLink: long, Attr: fsys.Attr{Mtime: time.Unix(0, 0)}},
		{Name: "device", Attr: fsys.Attr{Mode: fsys.TypeBlock, Device: fsys.DeviceNumber{Major: 8, Minor: 1 << 30}, Mtime: time.Unix(0, 0)}},
	}
	for _, h := range headers {
		h.Attr.Atime = h.Attr.Mtime
	}
	return headers
}

func filler(h *Header) []byte { return bytes.Repeat([]byte("x"), int(DataSize(h.Spans))) }

func write(t testing.TB, headers ...*Header) []byte {
	var stream bytes.Buffer
	w := NewWriter(&stream)
	for _, h := range headers {
		must(t, w.WriteHeader(h))
		_, err := w.Write(filler(h))
		must(t, err)
	}
	must(t, w.Close())
	return stream.Bytes()
}

// readAll returns the headers of a stream, and all of their data end to end.
func readAll(stream []byte) (headers []*Header, data []byte, err error) {
	for r := NewReader(bytes.NewBuffer(stream)); ; {
		h, err := r.Next()
		if errors.Is(err, io.EOF) {
			return headers, data, nil
		}
		if err != nil {
			return nil, nil, err
		}
		more, err := io.ReadAll(r)
		if err != nil {
			return nil, nil, err
		}
		headers, data = append(headers, h), append(data, more...)
	}
}

func TestHeadersComeBackAsWritten(t *testing.T) {
	want := append(samples(t), &Header{
		Name: "vast", Spans: []Span{{1 << 60, 1}}, Xattrs: map[string][]byte{"user.a=b%3D": {}},
		Attr: fsys.Attr{Mode: fsys.TypeRegular, Size: 1 << 62, Mtime: time.Unix(0, 0), Atime: time.Unix(0, 0)},
	})
	got, _, err := readAll(write(t, want...))
	must(t, err)
	if len(got) != len(want) {
		t.Fatalf("read %d members, want %d", len(got), len(want))
	}
	for i := range want {
		if !reflect.DeepEqual(got[i], want[i]) {
			t.Errorf("got  %+v\nwant %+v", got[i], want[i])
		}
	}
}

func TestTheStandardLibraryReadsWhatIsWritten(t *testing.T) {
	r := stdtar.NewReader(bytes.NewReader(write(t, samples(t)...)))
	for _, want := range samples(t) {
		got, err := r.Next()
		must(t, err)
		if got.Name != want.Name || got.Linkname != want.Target+want.HardLink || !got.ModTime.Equal(want.Attr.Mtime) ||
			got.Uid != int(want.Attr.UID) || got.Devminor != int64(want.Attr.Device.Minor) {
			t.Errorf("got  %+v\nwant %+v", got, want)
		}
		contents := make([]byte, want.Attr.Size)
		for _, span := range want.Spans {
			copy(contents[span.Offset:][:span.Length], filler(want))
		}
		if data, err := io.ReadAll(r); err != nil || !bytes.Equal(data, contents) {
			t.Errorf("%s: wrong contents, error %v", want.Name, err)
		}
	}
}

func TestEverySparseFormatOfGNUTarIsRead(t *testing.T) {
	if out, _ := exec.Command("tar", "--version").Output(); !bytes.Contains(out, []byte("GNU")) {
		t.Skip("needs GNU tar")
	}
	dir, name := t.TempDir(), strings.Repeat("n", 120)
	file, err := os.Create(filepath.Join(dir, name))
	must(t, err)
	var spans []Span
	var want []byte
	for i := range int64(60) { // more than a header and two blocks of the old format hold
		piece := bytes.Repeat([]byte{byte(i + 1)}, 1<<16)
		_, err := file.WriteAt(piece, (i+1)<<28)
		must(t, err)
		spans, want = append(spans, Span{(i + 1) << 28, 1 << 16}), append(want, piece...)
	}
	must(t, errors.Join(file.Truncate(1<<36), file.Close()))

	for _, format := range []string{"--format=gnu", "--format=pax --sparse-version=0.0", "--format=pax --sparse-version=0.1", "--format=pax --sparse-version=1.0"} {
		stream, err := exec.Command("tar", append(strings.Fields(format), "-cSf", "-", "-C", dir, name)...).Output()
		must(t, err)
		got, data, err := readAll(stream)
		must(t, err)
		if h := got[0]; h.Name != name || h.Attr.Size != 1<<36 || !reflect.DeepEqual(h.Spans, spans) || !bytes.Equal(data, want) {
			t.Errorf("%s: got %+v", format, h)
		}
	}
}

func TestAStreamCutAnywhereIsAnError(t *testing.T) {
	stream := write(t, samples(t)...)
	for cut := 0; cut < len(stream)-BlockSize; cut += BlockSize / 4 {
		if _, _, err := readAll(stream[:cut]); !errors.Is(err, ErrCutShort) {
			t.Fatalf("cut at %d of %d: error %v", cut, len(stream), err)
		}
	}
}

func TestAZeroedOrAlteredHeaderIsNotTheEnd(t *testing.T) {
	dir := samples(t)[0]
	for _, damage := range [][]byte{make([]byte, BlockSize), []byte("?")} {
		stream := write(t, dir, dir, dir)
		copy(stream[BlockSize:], damage)
		if _, _, err := readAll(stream); err == nil || !strings.Contains(err.Error(), "at byte 512") {
			t.Errorf("error %v", err)
		}
	}
}

func TestOnlyACutAfterAWholeMemberIsAMissingEnd(t *testing.T) {
	headers := samples(t)
	stream, whole := write(t, headers...), map[int]bool{}
	for n := range len(headers) + 1 {
		whole[len(write(t, headers[:n]...))-2*BlockSize] = true
	}
	for cut := 0; cut <= len(stream)-2*BlockSize; cut += BlockSize / 4 {
		for _, from := range []io.Reader{bytes.NewBuffer(stream[:cut]), bytes.NewReader(stream[:cut])} { // the second can seek
			var err error
			for r := NewReader(from); err == nil; {
				_, err = r.Next()
			}
			if !errors.Is(err, ErrCutShort) || errors.Is(err, ErrNoEnd) != whole[cut] {
				t.Fatalf("%T cut at %d: error %v, taken for a missing end: %v", from, cut, err, errors.Is(err, ErrNoEnd))
			}
		}
	}
}

// FuzzReader holds a Reader to its promise: spans are in order and inside the file.
func FuzzReader(f *testing.F) {
	for _, h := range samples(f) {
		f.Add(write(f, h))
	}
	f.Fuzz(func(t *testing.T, stream []byte) {
		for at := 0; at+BlockSize <= len(stream); at += BlockSize {
			if b := (*block)(stream[at:]); b.text(magicField) == "ustar" {
				sum, _ := b.checksums()
				b.setNumber(checksumField, sum)
			}
		}
		headers, _, _ := readAll(stream)
		for _, h := range headers {
			end := int64(0)
			for _, span := range h.Spans {
				if span.Offset < end || span.Length <= 0 || span.Length > h.Attr.Size-span.Offset {
					t.Fatalf("spans %v in a file of %d bytes", h.Spans, h.Attr.Size)
				}
				end = span.Offset + span.Length
			}
		}
	})
}
