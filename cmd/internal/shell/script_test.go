package shell

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding/unicode"
)

// A recorder is an Interpreter that keeps each command's words.
type recorder struct {
	Interpreter
	ran []string
}

func (r *recorder) Exec(_ context.Context, command string, _ Console) error {
	words, err := (&scanner{rest: command}).command()
	r.ran = append(r.ran, strings.Join(words, "|"))
	return err
}

func TestScriptsRunTheSameHoweverTheyWereSaved(t *testing.T) {
	const plain = "mkdir café\nw f 4 a b \ncat f\n"
	want := []string{"mkdir|café", "w|f|4|a b ", "cat|f"}
	crlf := strings.ReplaceAll(plain, "\n", "\r\n")
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		text, err := unicode.UTF16(order, mark).NewEncoder().String(crlf)
		must(t, err)
		return text
	}
	for name, script := range map[string]string{
		"plain":              plain,
		"CRLF":               crlf,
		"CR":                 strings.ReplaceAll(plain, "\n", "\r"),
		"byte order mark":    "\ufeff" + plain,
		"no last newline":    strings.TrimSuffix(plain, "\n"),
		"blanks and remarks": "#!/bin/false\n\n \t\n" + strings.ReplaceAll(plain, "\n", "\n\n  # it's so\n\t"),
		"UTF-16LE":           utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":           utf16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE unmarked":  utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE unmarked":  utf16(unicode.BigEndian, unicode.IgnoreBOM),
	} {
		var r recorder
		err := RunScript(t.Context(), &r, iotest.OneByteReader(strings.NewReader(script)), Console{})
		if err != nil || !slices.Equal(r.ran, want) {
			t.Errorf("%s: ran %q with error %v, want %q", name, r.ran, err, want)
		}
	}
}

func TestFirstFailureStopsAScriptAndNamesItsLine(t *testing.T) {
	s := newFixture(t).session(t)
	expectFailure(t, s, "touch before\r\n\r\n# remark\r\ncat missing\r\ntouch after\r\n", "line 4: cat: missing: no such file")
	expect(t, s, "ls", "before\n")
}

func TestScriptThatIsNotTextIsRefused(t *testing.T) {
	s := newFixture(t).session(t)
	expectFailure(t, s, "pwd\ntouch a\x00b", "line 2: a NUL byte")
	expectFailure(t, s, "touch "+strings.Repeat("a", MaxLine), "line 1: the line is longer than 65536 bytes")
	expect(t, s, "\n#"+strings.Repeat("a", MaxLine-1)+"\nls", "")
	expect(t, s, "", "")
	expect(t, s, "e", "")
}

func TestLineCutShortByAReadErrorIsNotRun(t *testing.T) {
	var r recorder
	lost := errors.New("connection lost")
	script := io.MultiReader(strings.NewReader("pwd\nrm -r /home"), iotest.ErrReader(lost))
	if err := RunScript(t.Context(), &r, script, Console{}); !errors.Is(err, lost) || len(r.ran) != 1 {
		t.Errorf("ran %q with error %v", r.ran, err)
	}
}

func TestScriptStopsWhileWaitingForInput(t *testing.T) {
	silent, w := io.Pipe()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := RunScript(ctx, &recorder{}, silent, Console{}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	must(t, w.Close())
}

func FuzzQuotedWordReadsBack(f *testing.F) {
	for _, word := range []string{"plain", `a b;#'"\`, "é\t\n\x1b\xff\u202e"} {
		f.Add(word)
	}
	f.Fuzz(func(t *testing.T, word string) {
		s := scanner{rest: quote(word)}
		if got, err := s.word(); got != word || err != nil || s.rest != "" {
			t.Errorf("%q was quoted as %s and read as %q, %v", word, quote(word), got, err)
		}
		lastWord(word)
		_, _ = parse(word) // any text at all may be refused, but not with a panic
	})
}
