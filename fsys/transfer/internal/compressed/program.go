package compressed

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"strings"
)

// through decodes with a program of the host, as GNU tar does. It is for streams
// that have no decoder in Go. Their windows must be small and fixed, or bounded
// by the flags.
func through(name string, flags ...string) func(*bufio.Reader) (io.Reader, error) {
	return func(in *bufio.Reader) (io.Reader, error) {
		p := &program{cmd: exec.Command(name, append([]string{"-dc"}, flags...)...)}
		p.cmd.Stdin, p.cmd.Stderr = in, &p.complaints
		var err error
		if p.output, err = p.cmd.StdoutPipe(); err == nil {
			err = p.cmd.Start()
		}
		if errors.Is(err, exec.ErrNotFound) {
			return nil, fmt.Errorf("it needs the program %s, which is not installed", name)
		} else if err != nil {
			return nil, err
		}
		return p, nil
	}
}

// A program is a decoder that is running.
type program struct {
	cmd        *exec.Cmd
	output     io.Reader
	complaints bytes.Buffer
}

func (p *program) Read(into []byte) (int, error) {
	n, err := p.output.Read(into)
	if !errors.Is(err, io.EOF) {
		return n, err
	}
	if err := p.cmd.Wait(); err != nil {
		said, _, _ := strings.Cut(strings.TrimSpace(p.complaints.String()), "\n")
		return n, errors.New(cmp.Or(said, err.Error()))
	}
	return n, io.EOF
}

func (p *program) Close() error {
	if p.cmd.ProcessState != nil {
		return nil
	}
	return errors.Join(p.cmd.Process.Kill(), p.cmd.Wait())
}
