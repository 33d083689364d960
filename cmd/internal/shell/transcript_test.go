package shell

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// An exchange is a line of a script, and what it must print.
type exchange struct {
	number     int
	line, want string
}

// readTranscript reads a file of testdata. After "$ " stands a line to run, and
// below it what that prints, with "…" for any text within a line. A failure is
// "! " and its message, and a warning "? " and its.
// Output need not end in a newline if "%" follows it.
// Empty lines and those that begin with "#" are for the reader; a lone "|" is
// an empty line of output.
func readTranscript(t *testing.T, name string) (exchanges []exchange) {
	text, err := os.ReadFile(name)
	must(t, err)
	for i, line := range strings.Split(string(text), "\n") {
		if command, ok := strings.CutPrefix(line, "$ "); ok {
			exchanges = append(exchanges, exchange{number: i + 1, line: command})
		} else if line != "" && line[0] != '#' {
			exchanges[len(exchanges)-1].want += strings.TrimPrefix(line, "|") + "\n"
		}
	}
	return exchanges
}

func transcripts(t *testing.T) []string {
	names, err := filepath.Glob(filepath.Join("testdata", "*.txt"))
	must(t, err)
	return names
}

func TestTranscripts(t *testing.T) {
	for _, name := range transcripts(t) {
		t.Run(filepath.Base(name), func(t *testing.T) {
			exchanges := readTranscript(t, name)
			t.Chdir(t.TempDir())
			s := newFixture(t).session(t)
			for _, e := range exchanges {
				got := answer(t, s, e.line)
				if !regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(e.want), "…", ".*") + "$").MatchString(got) {
					t.Errorf("%s:%d: %s\ngot:\n%swant:\n%s", name, e.number, e.line, got, e.want)
				}
			}
		})
	}
}

// answer runs a script of one line, and returns what a transcript would show.
func answer(t *testing.T, s *Session, line string) string {
	var printed strings.Builder
	err := RunScript(t.Context(), s, strings.NewReader(line), Console{Out: &printed, Warn: func(err error) {
		fmt.Fprintln(&printed, "?", strings.TrimPrefix(err.Error(), "line 1: "))
	}})
	out := printed.String()
	if out != "" && !strings.HasSuffix(out, "\n") {
		out += "%\n"
	}
	if err != nil {
		out += "! " + strings.TrimPrefix(err.Error(), "line 1: ") + "\n"
	}
	return out
}

func TestTranscriptsShowEveryNameWorkingAndEveryCommandFailing(t *testing.T) {
	worked, failed := map[string]bool{}, map[*command]bool{}
	for _, name := range transcripts(t) {
		for _, e := range readTranscript(t, name) {
			first, _, _ := strings.Cut(strings.ReplaceAll(e.line, ";", " "), " ")
			if strings.HasPrefix(e.want, "! ") {
				failed[lookup(first)] = true
			} else {
				worked[first] = true
			}
		}
	}
	for _, name := range commandNames() {
		if !worked[name] || !failed[lookup(name)] {
			t.Errorf("%s: shown working: %v, shown failing: %v", name, worked[name], failed[lookup(name)])
		}
	}
}
