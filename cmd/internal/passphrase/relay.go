package passphrase

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
)

// A daemon has no terminal, and only opening an image shows whether it is encrypted.
// So the daemon asks the command that started it: with a line that begins with askMark,
// to which the answer comes through a pipe.
const askMark = "\x01"

type answer struct {
	Passphrase []byte
	Failure    string
}

type parent struct {
	questions io.Writer
	answers   *json.Decoder
}

// AskParent makes s get its passphrases from a process that calls Answer.
func (s *Source) AskParent(questions io.Writer, answers io.Reader) {
	s.parent = &parent{questions, json.NewDecoder(answers)}
}

func (p *parent) ask(prompt string) ([]byte, error) {
	var a answer
	_, err := fmt.Fprintln(p.questions, askMark+prompt)
	if err != nil || p.answers.Decode(&a) != nil {
		return nil, errors.New("the command that was to give the passphrase has gone")
	}
	if a.Failure != "" {
		return nil, errors.New(a.Failure)
	}
	return a.Passphrase, nil
}

// IsQuestion reports whether a line from a child asks for a passphrase.
func IsQuestion(line string) bool { return strings.HasPrefix(line, askMark) }

// Answer answers such a line. It is for the child to report a failure.
func (s *Source) Answer(line string, answers io.Writer) {
	passphrase, err := s.get(strings.Trim(line, askMark+"\n"))
	a := answer{Passphrase: passphrase}
	if err != nil {
		a.Failure = err.Error()
	}
	_ = json.NewEncoder(answers).Encode(a) // a child that has gone will be missed soon enough
}
