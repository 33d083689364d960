//go:build linux

package integration

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// A served is the command serve on loopback, with a shared root. Its folder is
// also the home of its clients, and holds their keys: key0, key7, key8, and
// key9, which it does not know.
type served struct {
	t           *testing.T
	dir, image  string
	port        string
	host        string
	fingerprint string
	process     *exec.Cmd
}

func newServed(t *testing.T) *served {
	needPrograms(t, "ssh", "ssh-keygen", "sftp", "scp")
	dir := tempDir(t)
	s := &served{t: t, dir: dir, image: filepath.Join(dir, "image")}
	inodefs(t, "mkfs", s.image, "--size", "256M", "--mode", "1777")
	script(t, dir, `for n in 0 7 9; do ssh-keygen -q -t ed25519 -N '' -f key$n; done; ssh-keygen -q -t rsa -b 2048 -N '' -f key8
		for n in 0 7 8; do echo "uid=$n,gid=$n $(cat key$n.pub)"; done >users`)
	t.Cleanup(func() {
		if s.process != nil {
			s.stop()
		}
		inodefs(t, "check", "--data", s.image)
	})
	return s
}

func startServed(t *testing.T) *served {
	s := newServed(t)
	s.start("--users", "users")
	return s
}

// command prepares a program that knows nothing of the real user's keys.
func (s *served) command(name string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	s.t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Dir, cmd.Env = s.dir, []string{"HOME=" + s.dir, "PATH=" + os.Getenv("PATH"), "TERM=xterm"}
	return cmd
}

func (s *served) start(flags ...string) {
	s.process = exec.Command(program(s.t), append([]string{"serve", s.image, "--listen", "127.0.0.1:0"}, flags...)...)
	s.process.Dir, s.process.Env = s.dir, []string{"HOME=" + s.dir}
	s.process.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM}
	stdout, err := s.process.StdoutPipe()
	must(s.t, err)
	must(s.t, s.process.Start())
	var address string
	_, err = fmt.Fscanf(bufio.NewReader(stdout), "listening on %s\nhost key %s\n", &address, &s.fingerprint)
	must(s.t, err)
	s.host, s.port, err = net.SplitHostPort(address)
	must(s.t, err)
	config := fmt.Sprintf("Host *\nHostName 127.0.0.1\nPort %s\nIdentityFile %s/%%n\nIdentitiesOnly yes\nIdentityAgent none\nBatchMode yes\nLogLevel INFO\n"+
		"UserKnownHostsFile %[2]s/known_hosts\nGlobalKnownHostsFile /dev/null\nStrictHostKeyChecking accept-new\n", s.port, s.dir)
	must(s.t, os.WriteFile(filepath.Join(s.dir, "config"), []byte(config), 0o600))
}

// stop sends SIGTERM, which must end the server well.
func (s *served) stop() {
	process := s.process
	s.process = nil
	must(s.t, process.Process.Signal(syscall.SIGTERM))
	must(s.t, process.Wait())
}

// want runs a shell script, in which OpenSSH's clients take the name of a key
// for a host and "client KEY" is the command client. Its output, errors included,
// must hold each of the parts.
func (s *served) want(commands string, parts ...string) {
	s.t.Helper()
	prelude := fmt.Sprintf(`ssh() { command ssh -F config "$@"; }; scp() { command scp -F config "$@"; }; sftp() { command sftp -F config "$@"; }
		inodefs=%q; port=%s; fingerprint=%s
		client() { "$inodefs" client 127.0.0.1 $port --fingerprint $fingerprint -i "$@"; }
		`, program(s.t), s.port, s.fingerprint)
	output, err := s.command("sh", "-euc", prelude+commands).CombinedOutput()
	if err != nil {
		s.t.Fatalf("%s: %v\n%s", commands, err, output)
	}
	for _, part := range parts {
		if !strings.Contains(string(output), part) {
			s.t.Errorf("%s: no %q in\n%s", commands, part, output)
		}
	}
}

const makeSampleTree = `mkdir -p tree/sub/empty; head -c 3000000 /dev/urandom >tree/large; echo text >'tree/sub/a name'; : >tree/none; touch -d @1000000 tree/large; `

func TestServeToOpenSSH(t *testing.T) {
	s := startServed(t)
	s.want(`ssh key7 'whoami; pwd'; ssh-keygen -lf known_hosts`, "7\n/\n", s.fingerprint)
	s.want(`printf 'mkdir dir\r\nw dir/file 6 secret\r\ncat dir/file' | ssh -T key7`, "secret")
	s.want(`ssh key8 cat dir/file || echo status $?`, "dir/file: permission denied\nstatus 1")
	s.want(`ssh -tt key7 'whoami; pwd'`, "7\r\n/\r\n")
	s.want(`ssh key9 whoami || echo status $?`, "Permission denied (publickey)", "status 255")
	s.want(`ssh -W 127.0.0.1:$port key0 || echo status $?`, "forwards nothing", "status 255")

	s.want(makeSampleTree+`scp -rp tree key7:; scp -rp key7:~/tree back; diff -r tree back; stat -c %Y back/large`, "1000000\n")
	s.want(`scp tree/large key7:plain; ssh key7 ls -l plain; scp key8:plain stolen || echo status $?`, "-rw-------", "Permission denied", "status 1")
	s.want(`head -c 1000 tree/large >part; printf '%s\n' 'mkdir up' 'cd up' 'put -r tree' 'put -f part large' 'reput tree/large large' \
			'ln -s large link' 'ln large hard' 'rename hard moved' 'chmod 640 moved' 'chgrp -h 8 link' 'ls -l' df 'get link got' 'rm moved' |
		sftp -b - key8; cmp got tree/large; ssh key8 'cat "up/tree/sub/a name"'`, "-rw-r-----    2 8        8         3000000", "lrwxrwxrwx", "text\n")
}

func TestServeTellsClientsWhyTheyCannotGoOn(t *testing.T) {
	needPrograms(t, "rsync", "ssh-agent", "ssh-add")
	s := startServed(t)
	s.want(`rsync -e 'ssh -F config' users key7: || echo failed`, "rsync needs its own program on the server", "failed")
	s.want(`rsync -e 'ssh -F config' key7:file . || echo failed`, "rsync needs its own program on the server", "failed")

	const tooMany = "no more than 32 keys"
	s.want(`for n in $(seq 32); do ssh-keygen -q -t ed25519 -N '' -f other$n; done; ssh $(seq -f '-i other%g' 31) key7 whoami`, "7\n")
	s.want(`ssh $(seq -f '-i other%g' 32) key7 whoami || echo status $?`, tooMany, "status 255")
	s.want(`ssh-agent sh -c 'ssh-add -q $(seq -f other%g 32) key7; "$@"' - "$inodefs" client 127.0.0.1 $port --fingerprint $fingerprint -c whoami ||
		echo status $?`, tooMany, "status 1")
}

func TestServeToSSHFS(t *testing.T) {
	needFUSE(t)
	needPrograms(t, "sshfs", "fusermount3")
	s := startServed(t)
	mountPoint := filepath.Join(s.dir, "mnt")
	must(t, os.Mkdir(mountPoint, 0o755))
	sshfs := s.command("sshfs", "-f", "-F", filepath.Join(s.dir, "config"), "key7:/", mountPoint)
	must(t, sshfs.Start())
	defer func() {
		// It unmounts by itself if it has noticed the server's end.
		try(t, "fusermount3", "-uz", mountPoint)
		_ = sshfs.Wait()
	}()
	eventually(t, "sshfs has mounted", func() bool { return mountEntry(t, mountPoint) != "" })

	s.want(makeSampleTree+`cp -r --preserve=timestamps tree mnt/; diff -r tree mnt/tree; cd mnt
		echo one >log; echo two >>log; echo old >kept; mv log kept; ln -s kept link; truncate -s 7 link; cat link; echo
		sync kept; stat -c '%a %u %Y' tree/large; rm -r tree; ls -a; df . >/dev/null`, "one\ntwo\n600 7 1000000\n.\n..\nkept\nlink\n")

	// What was synced outlives a kill.
	must(t, s.process.Process.Kill())
	_, s.process = s.process.Wait(), nil
	if got := inodefs(t, "cat", s.image, "kept"); got != "one\ntwo" {
		t.Errorf("after a kill the file holds %q", got)
	}
}

func TestServeCommitsOnSIGTERM(t *testing.T) {
	s := startServed(t)
	screen := s.onTerminal("ssh", "-F", "config", "key7")
	screen.expect("7@inodefs:/$ ", "mkdir directory\r")
	screen.expect("$ ", "cd dir\t\r")
	screen.expect("/directory$ ", "w file 4 kept; open file r\r")
	screen.expect("/directory$ ", "")
	s.stop()
	if got := inodefs(t, "cat", s.image, "directory/file"); got != "kept" {
		t.Errorf("the file holds %q", got)
	}
}

func TestServeByDefaultIsTheOperatorsAlone(t *testing.T) {
	s := newServed(t)
	script(t, s.dir, `mkdir .ssh; cp key9 .ssh/id_ed25519; cp key9.pub .ssh/id_ed25519.pub`)
	s.start()
	s.want(`ssh key7 whoami || "$inodefs" client 127.0.0.1 $port --fingerprint $fingerprint -c whoami; stat -c %a .config/inodefs/host_key`, "Permission denied", "0\n600\n")
	first := s.fingerprint
	s.stop()
	if s.start(); s.fingerprint != first {
		t.Errorf("the host key changed from %s to %s", first, s.fingerprint)
	}
}

func TestServeFormatKeepsTheRootShared(t *testing.T) {
	s := startServed(t)
	s.want(`ssh key7 touch old; ssh key0 mkfs; ssh key7 'touch new; ls; df'`, "new\nblock size")
}

func TestServeOutlivesAFormatThatItMustRefuse(t *testing.T) {
	s := newServed(t)
	own := s.image
	defer func() { s.image = own }()
	s.image = minixDisk(t)
	s.start("--users", "users", "--partition", "3")
	s.want(`ssh key0 mkfs || ssh key0 cat hello`, "cannot format", "hello\n")
}
