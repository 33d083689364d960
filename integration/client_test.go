//go:build linux

package integration

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/creack/pty"
)

// A screen is a program on a pseudo-terminal.
type screen struct {
	t       *testing.T
	process *exec.Cmd
	shown   chan []byte
	keys    *os.File
	unread  string
}

func (s *served) onTerminal(name string, args ...string) *screen {
	process := s.command(name, args...)
	terminal, err := pty.StartWithSize(process, &pty.Winsize{Rows: 24, Cols: 200})
	must(s.t, err)
	sc := &screen{t: s.t, process: process, shown: make(chan []byte, 1<<12), keys: terminal}
	go func() {
		defer close(sc.shown)
		for {
			buffer := make([]byte, 1024)
			n, err := terminal.Read(buffer)
			if err != nil {
				return
			}
			sc.shown <- buffer[:n]
		}
	}()
	s.t.Cleanup(func() {
		_, _ = process.Process.Kill(), process.Wait() // it may have ended
		must(s.t, terminal.Close())
	})
	return sc
}

// expect waits for text to appear, and then types.
func (sc *screen) expect(text, keys string) {
	sc.t.Helper()
	for !strings.Contains(sc.unread, text) {
		more, open := <-sc.shown // the program is killed when patience runs out
		if !open {
			sc.t.Fatalf("no %q in %q", text, sc.unread)
		}
		sc.unread += string(more)
	}
	_, sc.unread, _ = strings.Cut(sc.unread, text)
	if keys != "" {
		_, err := sc.keys.WriteString(keys)
		must(sc.t, err)
	}
}

func TestClientImportsAndExportsItsOwnFiles(t *testing.T) {
	s := startServed(t)
	// The server's directory is the parent, so it would not find these.
	s.want(`mkdir mine; cd mine; `+makeSampleTree+`ln -s large tree/link
		client ../key7 -c 'import tree /; export /tree back' -c 'ls -l /'; diff -r --no-dereference tree back`, "drwx------")
	s.want(`printf '\357\273\277whoami\r\n# a comment\r\ncat missing\r\ntouch never' | client key7 || echo status $?`,
		"7\n", "line 3: cat: missing: no such file or directory\nstatus 1")
	s.want(`client key7 -c 'import missing /x' || echo status $?`, "import: missing: no such file", "status 1")
	s.want(`client key7 -c 'export tree missing/x' || echo status $?`, "export: missing", "no such file", "status 1")
	s.want(`client key8 -c 'export tree stolen' || echo status $?; test ! -e stolen/large`, "permission denied", "status 1")
	s.want(`client key8 -c 'import mine/tree/large tree/' || echo status $?`, "permission denied", "status 1")
	s.want(`client key9 -c whoami || echo status $?`, "accepts none of your keys", "status 1")
}

func TestClientChecksTheHostKey(t *testing.T) {
	s := startServed(t)
	const connect = `"$inodefs" client 127.0.0.1 $port -i key7 -c whoami `
	s.want(connect+`|| echo status $?`, "is not in", s.fingerprint, "status 1")
	s.want(connect+`--fingerprint SHA256:other || echo status $?`, "may be another server", "status 1")
	s.want(`ssh key7 pwd; ssh-keygen -Hf known_hosts; `+connect+`--known-hosts known_hosts`, "7\n")
	s.want(`echo "[127.0.0.1]:$port $(cat key9.pub)" >wrong; `+connect+`--known-hosts wrong || echo status $?`, "has changed", "line 1 of wrong", "status 1")
}

func TestClientUsesTheAgent(t *testing.T) {
	needPrograms(t, "ssh-agent", "ssh-add")
	s := startServed(t)
	socket := filepath.Join(s.dir, "agent")
	agent := s.command("ssh-agent", "-D", "-a", socket)
	must(t, agent.Start())
	defer func() { _, _ = agent.Process.Kill(), agent.Wait() }()
	eventually(t, "the agent answers", func() bool {
		time.Sleep(10 * time.Millisecond)
		return s.command("env", "SSH_AUTH_SOCK="+socket, "ssh-add", "key9", "key8").Run() == nil
	})
	s.want(fmt.Sprintf(`SSH_AUTH_SOCK=%q "$inodefs" client 127.0.0.1 $port --fingerprint $fingerprint -c whoami`, socket), "8\n")
}

func TestClientOnATerminal(t *testing.T) {
	s := startServed(t)
	script(t, s.dir, `ssh-keygen -q -p -a 1 -N phrase -f key0`)
	s.want(`client key0 -c whoami || echo status $?`, "needs a passphrase", "status 1")

	sc := s.onTerminal(program(t), "client", "127.0.0.1", s.port, "-i", "key0")
	sc.expect("Passphrase for key0: ", "phrase\r")
	sc.expect(s.fingerprint+"? [y/N] ", "y\r")
	sc.expect("inodefs:/# ", "mkdir directory\r")
	sc.expect("inodefs:/# ", "cd dir\t\r")
	sc.expect("inodefs:/directory# ", "mkfs\r")
	sc.expect("[y/N] ", "n\r")
	sc.expect("nothing was changed", "")
	s.want(`"$inodefs" client 127.0.0.1 $port -i key7 -c ls`, "directory\n") // the host is known now
	s.stop()
	sc.expect("connection to the server was lost", "")
	if _ = sc.process.Wait(); sc.process.ProcessState.ExitCode() != 1 {
		t.Errorf("the client ended with %v", sc.process.ProcessState)
	}
}
