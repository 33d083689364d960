package shell

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/inodefs/inodefs/cmd/internal/cli"
)

const blanks = " \t"

var errOpenQuote = errors.New("a quote or a backslash is left open")

// A scanner takes words from the front of a line.
//
// Blanks part words, a semicolon ends the command, and a # that begins a word
// ends the line. A backslash, or single quotes, take the meaning from any of
// them. So do double quotes, within which \n, \r, \t, \xHH, \" and \\ are read
// as in C.
type scanner struct {
	rest    string
	dropped string // what followed the DATA of the last command
}

// more skips blanks and any comment, and reports whether a word follows.
func (s *scanner) more() bool {
	s.rest = strings.TrimLeft(s.rest, blanks)
	if strings.HasPrefix(s.rest, "#") {
		s.rest = ""
	}
	return s.rest != "" && s.rest[0] != ';'
}

// word returns the next word. With errOpenQuote it returns as much as there is.
func (s *scanner) word() (string, error) {
	var word []byte
	var quote byte
	for s.rest != "" {
		c := s.rest[0]
		if quote == 0 && strings.IndexByte(blanks+";", c) >= 0 {
			break
		}
		s.rest = s.rest[1:]
		switch {
		case quote == 0 && (c == '"' || c == '\''):
			quote = c
		case quote != 0 && c == quote:
			quote = 0
		case c != '\\' || quote == '\'':
			word = append(word, c)
		case s.rest == "":
			return string(word), errOpenQuote
		case quote == 0:
			word, s.rest = append(word, s.rest[0]), s.rest[1:]
		default:
			word = append(word, s.escape())
		}
	}
	if quote != 0 {
		return string(word), errOpenQuote
	}
	return string(word), nil
}

// escape returns the byte that a backslash within double quotes stands for.
// Before anything that is not an escape, that is the backslash itself.
func (s *scanner) escape() byte {
	if i := strings.IndexByte(`nrt"\`, s.rest[0]); i >= 0 {
		s.rest = s.rest[1:]
		return "\n\r\t\"\\"[i]
	}
	if s.rest[0] == 'x' && len(s.rest) >= 3 {
		if b, err := strconv.ParseUint(s.rest[1:3], 16, 8); err == nil {
			s.rest = s.rest[3:]
			return byte(b)
		}
	}
	return '\\'
}

// data returns the count bytes that follow one blank, exactly as they stand.
// Unless a semicolon comes next, it drops what is left of the line.
func (s *scanner) data(count string) (string, error) {
	n, err := parseCount("length", count)
	if err != nil {
		return "", err
	}
	if s.rest != "" && s.rest[0] != ';' {
		s.rest = s.rest[1:]
	}
	if n > int64(len(s.rest)) {
		return "", fmt.Errorf("the length is %d, but only %d bytes of data follow it", n, len(s.rest))
	}
	data := s.rest[:n]
	after := s.rest[n:]
	if s.rest = after; s.more() || strings.HasPrefix(after, "#") {
		s.rest, s.dropped = "", after
	}
	return data, nil
}

// command returns the words of the next command, and steps past its semicolon.
func (s *scanner) command() ([]string, error) {
	var words []string
	for s.dropped = ""; s.more(); {
		word, err := s.word()
		if err != nil {
			return nil, err
		}
		words = append(words, word)
		if c := lookup(words[0]); c != nil && c.dataFollows(len(words)-1) {
			data, err := s.data(word)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", words[0], err)
			}
			words = append(words, data)
		}
	}
	s.rest = strings.TrimPrefix(s.rest, ";")
	return words, nil
}

// A statement is one command of a line.
type statement struct {
	text    string // as it was written
	warning error  // about text that it drops
}

// split cuts a line into its commands.
func split(line string) ([]statement, error) {
	var commands []statement
	for s := (scanner{rest: line}); s.rest != ""; {
		start := s.rest
		words, err := s.command()
		if err != nil {
			return nil, err
		}
		if len(words) == 0 {
			continue
		}
		command := statement{text: start[:len(start)-len(s.rest)]}
		if s.dropped != "" {
			taken := cli.Count(len(words[len(words)-1]), "byte", "bytes")
			command.warning = fmt.Errorf("%s: warning: it took %s, and dropped the rest of the line: %.60q", words[0], taken, s.dropped)
		}
		commands = append(commands, command)
	}
	return commands, nil
}

// quote returns text that a scanner reads as word, with only printable characters.
func quote(word string) string {
	var text strings.Builder
	for word != "" {
		r, size := utf8.DecodeRuneInString(word)
		switch {
		case r == utf8.RuneError || !strconv.IsPrint(r):
			for _, b := range []byte(word[:size]) {
				fmt.Fprintf(&text, `"\x%02x"`, b)
			}
		case strings.ContainsRune(` ;#'"\`, r):
			text.WriteString(`\` + word[:size])
		default:
			text.WriteString(word[:size])
		}
		word = word[size:]
	}
	return text.String()
}
