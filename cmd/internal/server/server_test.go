package server

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/inodefs/inodefs/cmd/internal/shell"
	"github.com/inodefs/inodefs/fsys"
)

// An impostor knows a user's public key, but signs with another.
type impostor struct {
	ssh.Signer
	claimed ssh.PublicKey
}

func (i impostor) PublicKey() ssh.PublicKey { return i.claimed }

func TestUnknownKeyGetsNothing(t *testing.T) {
	f := serve(t, Limits{})
	for name, auth := range map[string][]ssh.AuthMethod{
		"no credential":    nil,
		"a password":       {ssh.Password("")},
		"an unknown key":   {ssh.PublicKeys(keyOf(9))},
		"the host's key":   {ssh.PublicKeys(keyOf(99))},
		"a key not proved": {ssh.PublicKeys(impostor{keyOf(9), keyOf(0).PublicKey()})},
	} {
		if _, err := f.handshake(f.socket(), auth...); err == nil {
			t.Errorf("%s logged in", name)
		}
	}
}

func TestKeyDecidesTheUserWhoseFilesArePrivate(t *testing.T) {
	user := serve(t, Limits{}).login(7)
	user.want("whoami", "7\n")
	user.want("mkdir dir; touch dir/file", "")
	if listing, err := user.try("ls -l / dir"); !strings.Contains(listing, "drwx------") || !strings.Contains(listing, "-rw-------") {
		t.Errorf("got %q (%v)", listing, err)
	}
	_, err := user.try("cat missing")
	if exit, ok := errors.AsType[*ssh.ExitError](err); !ok || exit.ExitStatus() != 1 {
		t.Errorf("got %v, want status 1", err)
	}
}

func TestOnlyTheAdministratorLogsInAsAnotherOrFormats(t *testing.T) {
	f := serve(t, Limits{})
	user, admin := f.login(7), f.login(0)
	user.want("touch file", "")
	user.refused("login 0", "administrator")
	user.refused("mkfs", "administrator")
	admin.want("login 8; whoami", "8\n")

	other := user.sftp()
	must(t, errorOf(other.Stat("file")))
	admin.refused("mkfs", "other sessions must end first (1 open)")
	must(t, other.Close())
	admin.want("mkdir dir; cd dir; mkfs; touch new", "")
	user.want("ls", "new\n")
}

func TestServersOwnFilesProgramsAndPortsAreOutOfReach(t *testing.T) {
	f := serve(t, Limits{})
	admin, dir := f.login(0), t.TempDir()
	hostFile := filepath.Join(dir, "file")
	must(t, os.WriteFile(hostFile, []byte("host"), 0o644))
	admin.refused(fmt.Sprintf("import %q /", hostFile), "no host files")
	admin.refused(fmt.Sprintf("touch out; export out %q", dir), "no host files")
	admin.refused(fmt.Sprintf("ln -s %q link; cat link", hostFile), "no such file")
	admin.refused("/bin/true", "unknown command")
	admin.refused("scp -t /", "without -O")
	for _, rsync := range []string{"rsync", "/usr/bin/rsync", "sudo rsync"} {
		admin.refused(rsync+" --server -logDtpre.iLsfxCIvu . dir", "rsync needs its own program on the server")
	}
	wantError(t, errorOf(admin.sftp().Open("../../.."+hostFile)), "not exist")
	wantError(t, errorOf(admin.Dial("tcp", f.address)), "forwards nothing")
	wantError(t, errorOf(admin.Listen("tcp", "127.0.0.1:0")), "denied")
	session, err := admin.NewSession()
	must(t, err)
	wantError(t, session.RequestSubsystem("other"), "failed")
	wantError(t, session.Setenv("A", "b"), "failed")
}

func TestEachLimitRefusesClearly(t *testing.T) {
	f := serve(t, Limits{Connections: 1, Sessions: 2, Files: 2})
	first := f.login(7)
	first.refused("open a w; open b w; open c w", "2 descriptors are open")
	first.refused("touch "+strings.Repeat("x", shell.MaxLine), "longer than")
	f.login(8).refused("pwd", "limit of 1 connections")

	files := first.sftp()
	must(t, errorOf(files.Open("a")), errorOf(files.Open("b")))
	wantError(t, errorOf(files.Open("a")), "a session may have 2")
	first.sftp()
	first.refused("pwd", "may have 2 sessions")

	must(t, first.Close())
	eventually(t, "the connection's place is free", func() bool { return errorOf(f.login(8).try("pwd")) == nil })
}

func TestHandshakeHasADeadline(t *testing.T) {
	f := serve(t, Limits{Handshake: 20 * time.Millisecond})
	must(t, errorOf(io.ReadAll(f.socket())))
}

func TestIdleStrangersCannotKeepUsersOut(t *testing.T) {
	f := serve(t, Limits{Handshakes: 2, Handshake: time.Hour})
	oldest := f.socket()
	f.socket()
	f.login(7).want("whoami", "7\n")
	must(t, errorOf(io.ReadAll(oldest)))
}

// A muteSocket can stop sending, as if its machine had lost power.
type muteSocket struct {
	net.Conn
	mute atomic.Bool
}

func (m *muteSocket) Write(p []byte) (int, error) {
	if m.mute.Load() {
		return len(p), nil
	}
	return m.Conn.Write(p)
}

func TestVanishedClientReleasesWhatItHeld(t *testing.T) {
	for name, vanish := range map[string]func(*muteSocket){
		"closed": func(s *muteSocket) { _ = s.Close() },
		"silent": func(s *muteSocket) { s.mute.Store(true) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := serve(t, Limits{Silence: 3 * time.Second})
			inUse := func() uint64 {
				must(t, f.volume.Sync())
				u, err := f.volume.StatFS()
				must(t, err)
				return u.Inodes - u.FreeInodes
			}
			before, socket := inUse(), &muteSocket{Conn: f.socket()}
			user := f.loginOver(socket, 7)
			files := user.sftp()
			must(t, errorOf(files.Create("by sftp")), files.Remove("by sftp"))
			user.hold("open file w; rm file; mkdir dir; cd dir; rmdir /dir")
			if held := inUse() - before; held != 3 {
				t.Errorf("%d inodes are held, want 3", held)
			}
			vanish(socket)
			eventually(t, "the inodes are free", func() bool { return inUse() == before })
		})
	}
}

func TestResizingATerminalThatIsNotReadStallsNothing(t *testing.T) {
	user := serve(t, Limits{}).login(7)
	channel, requests, err := user.OpenChannel("session", nil)
	must(t, err)
	go ssh.DiscardRequests(requests)
	size := func(columns int) []byte { return ssh.Marshal(windowSize{Columns: uint32(columns), Rows: 24}) }
	must(t, errorOf(channel.SendRequest("pty-req", true, append(make([]byte, 4), size(80)...))), errorOf(channel.SendRequest("shell", true, nil)))
	// Each change redraws the long line, until the channel's window is full.
	must(t, errorOf(channel.Write([]byte(strings.Repeat("x", 4000)))), errorOf(io.CopyN(io.Discard, channel, 4000)))
	for i := range 1500 {
		must(t, errorOf(channel.SendRequest("window-change", true, size(80+i%2))))
	}
	user.want("whoami", "7\n")
}

// hold runs commands in a session that stays open.
func (v visitor) hold(commands string) {
	session, err := v.NewSession()
	must(v.t, err)
	stdin, inErr := session.StdinPipe()
	stdout, outErr := session.StdoutPipe()
	must(v.t, inErr, outErr, session.Shell(), errorOf(fmt.Fprintln(stdin, commands+"; whoami")))
	for lines := bufio.NewScanner(stdout); lines.Text() != "7"; {
		if !lines.Scan() {
			v.t.Fatal("the session ended")
		}
	}
}

func TestSessionsHaveTheirOwnDirectoryAndDescriptors(t *testing.T) {
	user := serve(t, Limits{}).login(7)
	user.hold("mkdir dir; cd dir; open file w")
	user.want("pwd", "/\n")
	for fd := range 5 {
		user.refused(fmt.Sprintf("write %d text", fd), "write")
	}
}

// privateFiles gives user 7 some, and returns every path by which user 8 can
// name them, and a check that they are as they were.
func privateFiles(f *fixture) (paths []string, unchanged func(after string)) {
	f.login(7).want("w file 6 SECRET; mkdir dir; w dir/HIDDEN 6 SECRET", "")
	describe := func() (text string) {
		for _, name := range []string{"file", "dir", "dir/HIDDEN"} {
			info, err := f.admin.Lstat(name)
			must(f.t, err)
			attr := fsys.AttrOf(info)
			attr.Atime = time.Time{}
			contents, _ := f.admin.ReadFile(name) // a directory has none
			text += fmt.Sprintf("%v %s\n", attr, contents)
		}
		return text
	}
	before := describe()
	paths = []string{"file", "dir", "dir/HIDDEN", "dir/new", "own/../file", "own/to-file", "own/to-dir", "own/to-dir/", "own/to-dir/HIDDEN", "/"}
	return paths, func(after string) {
		if now := describe(); now != before {
			f.t.Fatalf("after %s the files are\n%sbut were\n%s", after, now, before)
		}
	}
}

const intrudersFiles = "rm -rf own; mkdir own; w own/x 1 x; ln -s /file own/to-file; ln -s ../dir own/to-dir"

func TestNoCommandReachesAnothersPrivateFiles(t *testing.T) {
	f := serve(t, Limits{})
	paths, unchanged := privateFiles(f)
	other := f.login(8)
	attempts := []string{
		"ls -l @", "cd @; ls", "tree @", "stat @", "cat @", "readFile @", "readDir @", "touch @", "mkdir -p @/new", "createFile @ 1",
		"cp @ own/y; cat own/y", "cp -r @ own/y; tree own; cat own/y", "cp own/x @", "cp -r own/x @", "cd own; copy /@; cat file",
		"mv @ own/y", "mv own/x @", "ln @ own/y; cat own/y", "ln -s /@ own/y; cat own/y", "ln own/x @",
		"rm -r @", "unlink @", "rmdir @", "cd @; deleteDir", "chmod 777 @", "chown 8 @", "chown :8 @",
		"w @ 1 x", "i @ 0 1 x", "d @ 0 1", "open @ r; read 3 9", "open @ w; write 3 x", "open @ rw; seek 3 1; close 3",
		"import own/x @", "export @ x", "login 7; cat @", "mkfs",
	}
	for _, attempt := range attempts {
		for _, path := range paths {
			command := strings.ReplaceAll(attempt, "@", path)
			other.want(intrudersFiles, "")
			output, err := other.try(command)
			seen := fmt.Sprint(output, err)
			if strings.Contains(seen, "SECRET") || strings.Contains(seen, "HIDDEN") && !strings.Contains(path, "HIDDEN") {
				t.Errorf("%s showed %q", command, seen)
			}
			unchanged(command)
		}
	}
	// A new command that takes a path must be tried too.
	for line := range strings.Lines(shell.Help()) {
		synopsis, _, _ := strings.Cut(strings.TrimSpace(line), "  ")
		name, args, _ := strings.Cut(synopsis, " ")
		if takesPath := strings.Contains(args, "PATH") || strings.Contains(args, "DEST"); takesPath && !strings.Contains(" "+strings.Join(attempts, " "), " "+name+" ") {
			t.Errorf("%s was not tried", name)
		}
	}
}

func TestAnothersNameCannotDriveTheScreenOfAClientWithNoTerminal(t *testing.T) {
	const raw, escaped = "\x1b]0;x\a", `\x1b]0;x\a`
	f := serve(t, Limits{})
	f.login(7).want(`w "\x1b]0;x\x07" 1 `+"\x1b; chmod 644 '"+raw+"'", "")
	v := f.login(8)
	v.want("ls", escaped+"\n")
	for _, command := range []string{"ls -l", "tree", "readDir", "stat " + "'" + raw + "'"} {
		if got, err := v.try(command); err != nil || !strings.Contains(got, escaped) || strings.Contains(got, raw) {
			t.Errorf("%s printed %q (%v)", command, got, err)
		}
		if got, err := v.try(command + " -N"); err != nil || !strings.Contains(got, raw) {
			t.Errorf("%s -N printed %q (%v)", command, got, err)
		}
	}
	v.refused("rm '"+raw+"'", escaped)
	v.want("cat '"+raw+"'", "\x1b")
}

func TestAWarningReachesStandardError(t *testing.T) {
	session, err := serve(t, Limits{}).login(7).NewSession()
	must(t, err)
	var stderr strings.Builder
	session.Stderr = &stderr
	if out, err := session.Output("w f 1 ab"); err != nil || len(out) > 0 || !strings.Contains(stderr.String(), `dropped the rest of the line: "b"`) {
		t.Errorf("it printed %q and %q (%v)", out, stderr.String(), err)
	}
}
