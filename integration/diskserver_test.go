//go:build linux

package integration

import (
	"bufio"
	"bytes"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
)

// remoteSize is the size of the disks that the servers here export.
const remoteSize = 128 << 20

// A diskServer is a process that exports a disk, on loopback or a Unix socket.
type diskServer struct {
	url     string
	process *os.Process
	kill    func() // returns when the process is gone
}

// A remoteKind makes a disk, and returns how to start a server for it.
type remoteKind func(t *testing.T) (start func() diskServer)

// remoteKinds are the servers that every remote test runs against. The NBD ones
// keep unflushed writes in their own memory, so that killing one loses them.
var remoteKinds = map[string]remoteKind{
	"nbdkit": func(t *testing.T) func() diskServer {
		file := blankFile(t)
		return func() diskServer { return nbdkit(t, "--filter=cache", "file", file, "cache=writeback") }
	},
	"qemu-nbd": func(t *testing.T) func() diskServer {
		needPrograms(t, "qemu-img")
		file := filepath.Join(tempDir(t), "disk.qcow2")
		run(t, "qemu-img", "create", "-q", "-f", "qcow2", file, "128M")
		return func() diskServer { return qemuNBD(t, "qcow2", file) }
	},
	"chs": func(t *testing.T) func() diskServer {
		file := blankFile(t)
		return func() diskServer { return chsServer(t, "512", "1024", "0", file) }
	},
}

func eachRemoteKind(t *testing.T, test func(t *testing.T, start func() diskServer)) {
	t.Parallel()
	for name, kind := range remoteKinds {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, kind(t))
		})
	}
}

func blankFile(t *testing.T) string {
	file := filepath.Join(tempDir(t), "disk")
	must(t, os.WriteFile(file, nil, 0o644))
	must(t, os.Truncate(file, remoteSize))
	return file
}

// spawn starts a process that is killed when the test ends, if not before.
func spawn(t *testing.T, cmd *exec.Cmd) (kill func()) {
	t.Helper()
	var stderr bytes.Buffer
	cmd.Stderr, cmd.SysProcAttr = &stderr, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	must(t, cmd.Start())
	kill = sync.OnceFunc(func() {
		_ = cmd.Process.Kill() // it may have ended already
		_ = cmd.Wait()
	})
	t.Cleanup(func() {
		if kill(); t.Failed() && stderr.Len() > 0 {
			t.Logf("%s:\n%.4000s", cmd, &stderr)
		}
	})
	return kill
}

// activate starts a server on a socket that already listens, as systemd would,
// so that there is no port to guess and nothing to wait for.
func activate(t *testing.T, network, address string, args ...string) (diskServer, net.Addr) {
	t.Helper()
	needPrograms(t, args[0])
	listener, err := net.Listen(network, address)
	must(t, err)
	if unix, ok := listener.(*net.UnixListener); ok {
		unix.SetUnlinkOnClose(false)
	}
	socket, err := listener.(interface{ File() (*os.File, error) }).File()
	must(t, err)
	must(t, listener.Close())
	cmd := exec.Command("sh", append([]string{"-c", `LISTEN_FDS=1 LISTEN_PID=$$ exec "$@"`, "sh"}, args...)...)
	cmd.ExtraFiles = []*os.File{socket}
	kill := spawn(t, cmd)
	must(t, socket.Close())
	return diskServer{process: cmd.Process, kill: kill}, listener.Addr()
}

func nbdkit(t *testing.T, args ...string) diskServer {
	t.Helper()
	s, addr := activate(t, "unix", filepath.Join(tempDir(t), "socket"), append([]string{"nbdkit", "--foreground"}, args...)...)
	s.url = "nbd+unix:///?socket=" + addr.String()
	return s
}

func qemuNBD(t *testing.T, format, file string) diskServer {
	t.Helper()
	s, addr := activate(t, "tcp", "127.0.0.1:0",
		"qemu-nbd", "--persistent", "--shared=4", "--discard=unmap", "--export-name=vol", "--format", format, file)
	s.url = "nbd://" + addr.String() + "/vol"
	return s
}

func chsServer(t *testing.T, cylinders, sectors, delay, file string) diskServer {
	t.Helper()
	cmd := exec.Command(program(t), "disk-server", cylinders, sectors, delay, file, "0")
	stdout, err := cmd.StdoutPipe()
	must(t, err)
	kill := spawn(t, cmd)
	url, err := bufio.NewReader(stdout).ReadString('\n')
	must(t, err)
	return diskServer{url: strings.TrimSpace(url), process: cmd.Process, kill: kill}
}
