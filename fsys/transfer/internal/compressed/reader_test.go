package compressed

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

// decodedHere lists the compressors whose output needs no program to read.
var decodedHere = []string{"gzip", "bzip2 -1", "xz -0", "xz --x86 --lzma2=dict=4K -C sha256 --block-size=999", "zstd --zstd=wlog=12", "lz4", "lz4 --no-frame-crc -BX", "xz -0 --format=lzma", "lzip"}

func sample(lines int) (text []byte) {
	for i := range lines {
		text = fmt.Appendf(text, "%d\n", i*i)
	}
	return text
}

func compress(t testing.TB, command string, plain []byte) []byte {
	t.Helper()
	words := strings.Fields(command + " -c")
	if _, err := exec.LookPath(words[0]); err != nil {
		t.Skipf("needs the program %s", words[0])
	}
	cmd := exec.Command(words[0], words[1:]...)
	cmd.Stdin = bytes.NewReader(plain)
	packed, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v", command, err)
	}
	return packed
}

var errUnknown = errors.New("no known format")

func decode(from io.Reader) (plain []byte, trailing bool, err error) {
	r := NewReader(bufio.NewReaderSize(from, 64))
	if r == nil {
		return nil, false, errUnknown
	}
	defer r.Close()
	plain, err = io.ReadAll(r)
	return plain, r.Trailing(), err
}

func TestStreamsMayBeJoinedAndPadded(t *testing.T) {
	plain := sample(500)
	for _, command := range decodedHere {
		packed := compress(t, command, plain)
		for _, last := range []int{0, 1, 2, 3, 4, 5, 63, 64, 10240} {
			between := last
			if packed[0] == 0xfd {
				between *= 4 // as xz itself requires
			}
			input := slices.Concat(packed, make([]byte, between), packed, make([]byte, last))
			for _, from := range []io.Reader{bytes.NewReader(input), iotest.OneByteReader(bytes.NewReader(input))} {
				if got, trailing, err := decode(from); err != nil || trailing || !bytes.Equal(got, slices.Concat(plain, plain)) {
					t.Errorf("%s with %d zeros: %d bytes, trailing %v, error %v", command, last, len(got), trailing, err)
				}
			}
		}
	}
}

func TestWhatFollowsAStreamIsNoticed(t *testing.T) {
	plain := sample(500)
	for _, command := range decodedHere {
		packed := compress(t, command, plain)
		for _, rest := range []string{"x", "xy", "a signature", "\x00x", strings.Repeat("\x00", 200) + "x"} {
			got, trailing, err := decode(bytes.NewReader(append(slices.Clone(packed), rest...)))
			if refuses := packed[0] == 0xfd; refuses != (err != nil) || trailing == refuses || !bytes.Equal(got, plain) {
				t.Errorf("%s and %q: %d bytes, trailing %v, error %v", command, rest, len(got), trailing, err)
			}
		}
	}
}

func TestAStreamCutAnywhereIsAnError(t *testing.T) {
	for _, command := range decodedHere {
		packed := compress(t, command, sample(250))
		for cut := 6; cut < len(packed); cut++ {
			_, _, err := decode(bytes.NewReader(packed[:cut]))
			if err == nil || !strings.Contains(err.Error(), "stream is cut short") {
				t.Fatalf("%s cut at %d of %d: error %v", command, cut, len(packed), err)
			}
		}
	}
}

func TestAnAlteredStreamIsNotTakenForOtherBytes(t *testing.T) {
	plain := sample(250)
	for _, command := range decodedHere {
		packed := compress(t, command, plain)
		for at := 6; at < len(packed) && !strings.HasSuffix(command, "=lzma"); at += 3 { // that format has no checksum
			altered := slices.Clone(packed)
			altered[at] ^= 0x10
			if got, _, err := decode(bytes.NewReader(altered)); err == nil && !bytes.Equal(got, plain) {
				t.Fatalf("%s altered at %d of %d gave other bytes", command, at, len(packed))
			}
		}
	}
}

func TestAWindowBeyondTheLimitIsRefused(t *testing.T) {
	plain := sample(100)
	for command, setWindow := range map[string]func(packed []byte, log byte){
		"zstd":                func(p []byte, log byte) { p[5] = (log - 10) << 3 },
		"lzip":                func(p []byte, log byte) { p[5] = log },
		"xz -1 --format=lzma": func(p []byte, log byte) { binary.LittleEndian.PutUint32(p[1:], 1<<log) },
		"xz -1 -T1": func(p []byte, log byte) {
			p[16] = (log - 12) * 2
			binary.LittleEndian.PutUint32(p[20:], crc32.ChecksumIEEE(p[12:20]))
		},
		"xz -T1 --arm64 --lzma2=dict=4K": func(p []byte, log byte) {
			p[18] = (log - 12) * 2
			binary.LittleEndian.PutUint32(p[20:], crc32.ChecksumIEEE(p[12:20]))
		},
	} {
		packed := compress(t, command, plain)
		setWindow(packed, 29)
		if got, _, err := decode(bytes.NewReader(packed)); err != nil || !bytes.Equal(got, plain) {
			t.Errorf("%s with 512 MiB: error %v", command, err)
		}
		setWindow(packed, 30)
		want := "more than 512 MiB"
		if strings.Contains(command, "--arm64") {
			want = "the xz stream: xz: " // in that program's words
		}
		if _, _, err := decode(bytes.NewReader(packed)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s with 1 GiB: error %v", command, err)
		}
	}
}

func TestAnyFrameThatZstdSkipsMayComeFirst(t *testing.T) {
	plain := sample(100)
	packed := compress(t, "zstd", plain)
	for kind := range byte(16) {
		input := slices.Concat([]byte{0x50 + kind}, []byte("\x2a\x4d\x18\x04\x00\x00\x00skip"), packed)
		if got, _, err := decode(bytes.NewReader(input)); err != nil || !bytes.Equal(got, plain) {
			t.Errorf("kind %d: %d bytes, error %v", kind, len(got), err)
		}
	}
}

func TestAProgramDecodesWhatIsNotDecodedHere(t *testing.T) {
	plain := append(sample(500), bytes.Repeat([]byte{1, 0, 0, 0x94}, 100)...) // calls, to ARM64's filter
	for _, command := range []string{"compress", "lzop", "lz4 -l", "xz -T1 --arm64 --lzma2=dict=4K"} {
		if got, _, err := decode(bytes.NewReader(compress(t, command, plain))); err != nil || !bytes.Equal(got, plain) {
			t.Errorf("%s: %d bytes, error %v", command, len(got), err)
		}
	}
}

func TestAProgramsFailureIsTold(t *testing.T) {
	plain := sample(100_000)
	packed := compress(t, "lzop", plain)
	if _, _, err := decode(bytes.NewReader(packed[:len(packed)/2])); err == nil || !strings.HasPrefix(err.Error(), "the lzop stream: lzop: ") {
		t.Errorf("cut: error %v", err)
	}

	// This hangs unless Close ends a program that has more to write.
	r := NewReader(bufio.NewReader(bytes.NewReader(packed)))
	if _, err := r.Read(make([]byte, 1)); err != nil {
		t.Error(err)
	}
	r.Close()

	t.Setenv("PATH", t.TempDir())
	if _, _, err := decode(bytes.NewReader(packed)); err == nil || !strings.Contains(err.Error(), "needs the program lzop") {
		t.Errorf("without lzop: error %v", err)
	}
}

// FuzzReader holds the decoders to an error in place of a panic, and one that
// cannot pass for the end of the input.
func FuzzReader(f *testing.F) {
	for _, command := range decodedHere {
		f.Add(compress(f, command, sample(100)))
	}
	f.Fuzz(func(t *testing.T, packed []byte) {
		r := NewReader(bufio.NewReader(bytes.NewReader(packed)))
		if r == nil {
			return
		}
		defer r.Close()
		if _, err := io.Copy(io.Discard, io.LimitReader(r, 1<<20)); errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("error %v", err)
		}
	})
}
