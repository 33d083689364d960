package shell

import (
	"fmt"
	"io"
	"path"
	"slices"
	"strings"
	"unicode/utf8"
)

// maxListed is the most choices that Tab lists.
const maxListed = 100

// Complete offers commands, or paths in the volume where a command takes one.
func (s *Session) Complete(line string) []string {
	before, word, _ := lastWord(line)
	choices := commandNames()
	if len(before) > 0 {
		switch paramAfter(before) {
		case "COMMAND":
		case "PATH", "SOURCE", "DEST", "TARGET", "NAME":
			choices = s.Paths(word)
		default:
			return nil
		}
	}
	return slices.DeleteFunc(choices, func(choice string) bool { return !strings.HasPrefix(choice, word) })
}

// paramAfter returns the name of the argument that follows some words.
func paramAfter(words []string) string {
	c := lookup(words[0])
	if c == nil || c.args == "" {
		return ""
	}
	given, params := 0, c.params()
	for _, word := range words[1:] {
		if c.literal || !strings.HasPrefix(word, "-") {
			given++
		}
	}
	if given >= len(params) && !strings.Contains(c.args, "...") {
		return ""
	}
	return strings.Trim(params[min(given, len(params)-1)], "[.]")
}

// Paths returns the paths in the volume that begin with word. Those of directories
// end in a slash.
func (s *Session) Paths(word string) (paths []string) {
	if s.fs == nil {
		return nil
	}
	dir, prefix := path.Split(word)
	entries, _ := s.fs.ReadDir(dir + ".") // what cannot be listed offers nothing
	for _, e := range entries {
		name := dir + e.Name()
		if !strings.HasPrefix(e.Name(), prefix) {
			continue
		}
		if e.IsDir() || !e.Type().IsRegular() && s.isDir(name) {
			name += "/"
		}
		paths = append(paths, name)
	}
	return paths
}

// lastWord returns the word that an unfinished line ends in, which may be empty,
// with where it starts and the words of its command that come before it.
func lastWord(line string) (before []string, word string, start int) {
	for s := (scanner{rest: line}); ; {
		if !s.more() {
			if s.rest == "" {
				return before, "", len(line)
			}
			before, s.rest = nil, s.rest[1:]
			continue
		}
		start = len(line) - len(s.rest)
		if word, _ = s.word(); s.rest == "" {
			return before, word, start
		}
		before = append(before, word)
	}
}

// extend returns a line with its last word grown as far as the choices agree.
// If that is no further, it lists them.
func extend(line string, choices []string, list io.Writer) string {
	if len(choices) == 0 {
		return line
	}
	_, word, start := lastWord(line)
	shared := choices[0]
	for _, choice := range choices {
		for !strings.HasPrefix(choice, shared) {
			_, size := utf8.DecodeLastRuneInString(shared)
			shared = shared[:len(shared)-size]
		}
	}
	switch {
	case len(choices) == 1 && !strings.HasSuffix(shared, "/"):
		return line[:start] + quote(shared) + " "
	case len(shared) > len(word):
		return line[:start] + quote(shared)
	}
	dir, _ := path.Split(word)
	var names []string
	for _, choice := range choices[:min(len(choices), maxListed)] {
		names = append(names, quote(strings.TrimPrefix(choice, dir)))
	}
	if more := len(choices) - len(names); more > 0 {
		names = append(names, fmt.Sprintf("(and %d more)", more))
	}
	fmt.Fprintln(list, strings.Join(names, "  "))
	return line
}
