//go:build linux

package integration

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"
)

// Each passphrase, name and text of these tests has this word in it.
const secret = "hushhush"

var cheaply = []string{"--encrypt", "--pbkdf-memory", "32", "--iter-time", "1"}

// encrypted formats an image, and returns it with the flag that opens it.
func encrypted(t *testing.T, path string, mkfsFlags ...string) (_ *image, keyFlag string) {
	t.Helper()
	needFUSE(t)
	key := filepath.Join(tempDir(t), "key")
	writeFile(t, key, []byte(secret+" passphrase"))
	keyFlag = "--key-file=" + key
	inodefs(t, append(append([]string{"mkfs", path, keyFlag}, cheaply...), mkfsFlags...)...)
	return imageAt(t, path), keyFlag
}

func wantNoSecret(t *testing.T, path string) {
	t.Helper()
	data, err := os.ReadFile(path)
	if must(t, err); len(data) == 0 || bytes.Contains(data, []byte(secret)) {
		t.Errorf("%s has the secret among its %d bytes", path, len(data))
	}
}

func TestEncryptedImageSurvivesAKillAndCryptsetupDecryptsIt(t *testing.T) {
	t.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin")
	needPrograms(t, "cryptsetup")
	dir := tempDir(t)
	img, key := encrypted(t, dir+"/image", "--size", "4M", "--label", secret)
	img.mount(key)
	text := bytes.Repeat([]byte(secret), 100_000)
	must(t, writeSynced(img.at(secret), text))
	if out := inodefs(t, "key", "list", img.path); !strings.Contains(out, "argon2id") {
		t.Errorf("while it is mounted, key list says %q", out)
	}
	img.kill()
	wantNoSecret(t, img.path)
	img.mount("-o", strings.TrimPrefix(key, "--"))
	wantContents(t, img.at(secret), text)
	img.unmount()

	script(t, dir, `head -c 4M image >saved; dd if=/dev/zero of=image bs=1M count=1 conv=notrunc; ! "$1" ls image "$2" || false
		dd if=saved of=image conv=notrunc
		cryptsetup reencrypt -q --decrypt --header moved --force-offline-reencrypt "$2" image`, program(t), key)
	if img.check(); inodefs(t, "cat", img.path, secret) != string(text) {
		t.Error("the decrypted image has other contents")
	}
}

func TestMountedEncryptedImageNeedsItsKeyAndItsBackupIsEncrypted(t *testing.T) {
	dir := tempDir(t)
	img, key := encrypted(t, dir+"/image", "--size", "16M")
	img.mount(key)
	text := bytes.Repeat([]byte(secret), 10_000)
	writeFile(t, img.at(secret), text)
	for _, args := range [][]string{{"ls", img.path}, {"backup", img.path, dir + "/copy"}, {"snapshot", "create", img.path, "one"}} {
		wantRefusal(t, try(t, program(t), args...), 1, "--key-file")
		wantRefusal(t, try(t, program(t), append(args, "--key-command", "echo wrong")...), 1, "wrong passphrase")
		inodefs(t, append(args, key)...)
	}
	if out := inodefs(t, "info", img.path); !strings.Contains(out, "LUKS2") || strings.Contains(out, "snapshots") {
		t.Errorf("with no key, info says %q", out)
	}
	inodefs(t, "resize", img.path, "--size", "+16M", key)
	must(t, os.Remove(img.at(secret)))
	inodefs(t, "backup", img.path, dir+"/of-snapshot", "--snapshot", "one", key)

	// A snapshot's mount outlasts the writer's, with a key that can be read only once.
	past := imageAt(t, img.path)
	script(t, dir, `"$1" mount image "$2" -o snapshot=one --key-file - <"$3"`, program(t), past.dir, strings.TrimPrefix(key, "--key-file="))
	img.unmount()
	img.mount(key)
	wantContents(t, past.at(secret), text)
	past.unmount()
	img.unmount()

	inodefs(t, "check", "--data", img.path, key)
	for _, copied := range []string{dir + "/copy", dir + "/of-snapshot"} {
		wantNoSecret(t, copied)
		if inodefs(t, "check", "--data", copied, key); inodefs(t, "cat", copied, secret, key) != string(text) || statOf(t, copied).Blocks*512 > mib {
			t.Errorf("%s has other contents, or is not sparse", copied)
		}
	}
}

func TestEmptyEncryptedImageTakesUnderAMebibyte(t *testing.T) {
	img, _ := encrypted(t, tempDir(t)+"/image", "--size", "1T")
	if used := statOf(t, img.path).Blocks * 512; used >= mib {
		t.Errorf("it takes %d bytes", used)
	}
}

func TestEncryptedRemoteDiskKeepsToOneWriter(t *testing.T) {
	t.Parallel()
	file := blankFile(t)
	script(t, "/", `echo 'start=2048, size=32768' | PATH=$PATH:/usr/sbin sfdisk -q "$1"`, file)
	url := nbdkit(t, "--filter=blocksize-policy", "file", file, "blocksize-error-policy=error", "blocksize-minimum=16K", "blocksize-preferred=16K").url
	const partition = "--partition=0"
	img, key := encrypted(t, url, partition, "--sector-size=512")
	img.mount(key, partition)
	text := bytes.Repeat([]byte(secret), 300_001)
	must(t, writeSynced(img.at(secret), text))
	wantRefusal(t, try(t, program(t), "shell", file, partition, key, "-c", "mkdir second"), 1, img.dir)
	wantRefusal(t, try(t, program(t), "mkfs", url, partition, "--force"), 1, "another program is writing it")
	img.unmount()
	wantNoSecret(t, file)
	if inodefs(t, "check", "--data", file, partition, key); inodefs(t, "cat", url, secret, partition, key) != string(text) {
		t.Error("it has other contents")
	}

	// A disk is written in place, but not if it is too small for the header as well.
	other := blankFile(t)
	inodefs(t, "backup", url, nbdkit(t, "file", other).url, partition, key)
	wantNoSecret(t, other)
	if inodefs(t, "cat", other, secret, key) != string(text) {
		t.Error("its backup has other contents")
	}
	small := tempDir(t) + "/small"
	inodefs(t, "mkfs", small, "--size", "14M")
	wantRefusal(t, try(t, program(t), "backup", "--force", file, nbdkit(t, "file", small).url, partition, key), 1, "fixed size")
	inodefs(t, "check", small)
}

func TestEncryptedImageIsServed(t *testing.T) {
	s := newServed(t)
	plain := s.image
	img, key := encrypted(t, plain+".encrypted")
	s.image = img.path
	s.start("--users", "users", key)
	s.want(`ssh key0 'mkdir hushhush; ls'`, secret)
	s.stop()
	s.image = plain
	if out := inodefs(t, "ls", img.path, key); out != secret+"\n" {
		t.Errorf("it holds %q", out)
	}
}

func TestTarFromAPipeIsNotSpooledInTheClear(t *testing.T) {
	dir := tempDir(t)
	tar := script(t, dir, `mkdir tmp; printf "$1" >key; yes "$1" | head -c 8M >"$1"; tar c "$1"`, secret)
	mkfs := exec.Command(program(t), append([]string{"mkfs", "image", "--from", "-", "--key-file", "key"}, cheaply...)...)
	mkfs.Dir, mkfs.Env = dir, []string{"TMPDIR=" + dir + "/tmp"}
	pipe, err := mkfs.StdinPipe()
	must(t, err)
	needRoot(t) // to look into a process that holds a key
	must(t, mkfs.Start())
	_, err = io.WriteString(pipe, tar[:6*mib])
	must(t, err)
	spools := 0
	for _, fd := range strings.Fields(script(t, "/", `echo /proc/$1/fd/*`, fmt.Sprint(mkfs.Process.Pid))) {
		if target, _ := os.Readlink(fd); strings.HasPrefix(target, dir+"/tmp/") {
			spools++
			wantNoSecret(t, fd)
		}
	}
	_, err = io.WriteString(pipe, tar[6*mib:])
	must(t, err)
	must(t, pipe.Close())
	if must(t, mkfs.Wait()); spools != 1 {
		t.Errorf("found %d spools", spools)
	}
	script(t, dir, `"$1" cat image "$2" --key-file key | cmp - "$2"`, program(t), secret)
	wantNoSecret(t, dir+"/image")
}

// The daemon traces every request, and at the end has to tell of a file that did not fit.
func TestDaemonOfAnEncryptedImageGivesNothingAway(t *testing.T) {
	needRoot(t)
	dir := tempDir(t)
	img, key := encrypted(t, dir+"/image", "--size", "2M", "--label", secret)
	syslog, err := net.ListenPacket("unixgram", dir+"/log")
	must(t, err)
	defer func() { must(t, syslog.Close()) }()
	logged := make(chan string)
	go func() {
		var all string
		for line := make([]byte, 64*kib); !strings.Contains(all, "were lost"); {
			n, _, err := syslog.ReadFrom(line)
			if all += string(line[:n]); err != nil {
				break
			}
		}
		logged <- all
	}()

	const ownDevices = "mount -t tmpfs tmpfs /dev; mknod /dev/null c 1 3; mknod /dev/fuse c 10 229;"
	o := inNamespace(t, ownDevices, "sh", "-euc", `cd "$1"; ln -s "$1/log" /dev/log; mkdir tmp; name=$(head -c 8 "$3")
		TMPDIR=$1/tmp "$0" mount image "$2" --key-file - --log-level trace -o writeback <"$3"
		for process in /proc/[0-9]*; do
			[ "$(readlink $process/ns/mnt)" = "$(readlink /proc/$$/ns/mnt)" ] && grep -q _INODEFS_DAEMON $process/environ && daemon=$process
		done 2>/dev/null
		cat $daemon/cmdline $daemon/environ >seen
		exec 3>"$2/$name"
		printf %3000000s "$name" >&3 || true
		kill ${daemon#/proc/}; flock image true; rmdir tmp`, img.program, dir, img.dir, strings.TrimPrefix(key, "--key-file="))
	if o.status != 0 {
		t.Fatalf("%+v", o)
	}
	must(t, syslog.SetDeadline(time.Now().Add(patience)))
	if log := <-logged; strings.Contains(log, secret) || !strings.Contains(log, "written to inode") {
		t.Errorf("syslog got %s", log)
	}
	wantNoSecret(t, dir+"/seen")
	wantNoSecret(t, img.path)
}

// converse runs a command on a terminal, and types each answer once a prompt is shown
// and the echo is off. It returns all that was shown, and the status.
func converse(t *testing.T, args []string, answers ...string) (string, int) {
	t.Helper()
	cmd := exec.Command(program(t), args...)
	terminal, err := pty.Start(cmd)
	must(t, err)
	defer func() { must(t, terminal.Close()) }()
	defer time.AfterFunc(patience, func() { _ = cmd.Process.Signal(syscall.SIGKILL) }).Stop()
	echoes := func() bool {
		modes, err := unix.IoctlGetTermios(int(terminal.Fd()), unix.TCGETS)
		must(t, err)
		return modes.Lflag&unix.ECHO != 0
	}
	var shown []byte
	for _, answer := range answers {
		for from, next := len(shown), []byte{0}; !bytes.HasSuffix(shown[from:], []byte(": ")); shown = append(shown, next[0]) {
			if _, err := terminal.Read(next); err != nil {
				t.Fatalf("no prompt after %q", shown)
			}
		}
		eventually(t, "the echo is off", func() bool { return !echoes() })
		_, err := io.WriteString(terminal, answer)
		must(t, err)
	}
	rest, _ := io.ReadAll(terminal) // it ends with EIO
	_ = cmd.Wait()                  // the status is returned
	if shown = append(shown, rest...); bytes.Contains(shown, []byte(secret)) || !echoes() {
		t.Errorf("the passphrase was shown, or the echo is still off: %q", shown)
	}
	return string(shown), cmd.ProcessState.ExitCode()
}

func TestPassphrasesAreAskedForOnATerminal(t *testing.T) {
	needFUSE(t)
	const right, wrong, controlC = secret + "\n", "wrong\n", "\x03"
	img := imageAt(t, tempDir(t)+"/image")
	mkfs, mount := append([]string{"mkfs", img.path}, cheaply...), []string{"mount", img.path, img.dir}
	for _, step := range []struct {
		args, answers []string
		status        int
		says          string
	}{
		{mkfs, []string{right, wrong}, 1, "differ"},
		{mkfs, []string{controlC}, 1, "no passphrase was typed"},
		{mkfs, []string{right, right}, 0, "save the header"},
		{[]string{"info", img.path}, nil, 0, "--unlock"},
		{[]string{"info", img.path, "--unlock"}, []string{right}, 0, "inodes"},
		{[]string{"run", img.path, img.dir, "--", "stat", "--file-system", img.dir}, []string{right}, 0, "fuse"},
		{mount, []string{wrong, wrong, wrong}, 1, "wrong passphrase"},
		{mount, []string{wrong, right}, 0, "try again"},
	} {
		if shown, status := converse(t, step.args, step.answers...); status != step.status || !strings.Contains(shown, step.says) {
			t.Fatalf("%s, given %q: status %d, %q", step.args[0], step.answers, status, shown)
		}
	}
	writeFile(t, img.at("file"), []byte("text"))
	img.unmount()
	if out := inodefs(t, "cat", img.path, "file", "--key-command", "echo "+secret); out != "text" {
		t.Errorf("the file has %q", out)
	}
}
