//go:build linux

package fusefs

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/fsys"
)

// helper is the setuid program that mounts for an ordinary user.
const helper = "fusermount3"

// helperCommand looks in /bin if there is no PATH: mount(8) and umount(8) remove
// that from an ordinary user's environment.
func helperCommand(args ...string) *exec.Cmd {
	if os.Getenv("PATH") == "" {
		return exec.Command("/bin/"+helper, args...)
	}
	return exec.Command(helper, args...)
}

// attachByHelper has the helper mount dir and pass the descriptor back.
func attachByHelper(dir string, opts *Options) (int, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, os.NewSyscallError("socketpair", err)
	}
	theirs := os.NewFile(uintptr(pair[1]), "socket")
	defer func() { _, _ = unix.Close(pair[0]), theirs.Close() }()

	cmd := helperCommand("-o", strings.Join(opts.helperWords(), ","), "--", dir)
	cmd.ExtraFiles = []*os.File{theirs}
	warning, err := runHelper(cmd, "_FUSE_COMMFD=3")
	if err != nil {
		return -1, err
	}
	if warning != "" {
		opts.report(errors.New(warning))
	}
	return receiveDescriptor(pair[0])
}

func detachByHelper(dir string, lazy bool) error {
	flags := "-u"
	if lazy {
		flags = "-uz"
	}
	said, err := runHelper(helperCommand(flags, "--", dir))
	if strings.HasSuffix(said, "resource busy") {
		return unix.EBUSY
	}
	return err
}

// runHelper returns what the helper said, as one line.
func runHelper(cmd *exec.Cmd, env ...string) (string, error) {
	cmd.Env = append(append(os.Environ(), "LC_ALL=C"), env...)
	output, err := cmd.CombinedOutput()
	said := strings.ReplaceAll(strings.TrimSpace(string(output)), "\n", "; ")
	switch {
	case errors.Is(err, exec.ErrNotFound):
		return "", fmt.Errorf("%s is needed to do this without root, and is not in PATH; install the fuse3 package", helper)
	case err != nil && said != "":
		return said, errors.New(said)
	case err != nil:
		return "", fmt.Errorf("%s: %w", helper, err)
	}
	return said, nil
}

func receiveDescriptor(socket int) (int, error) {
	control := make([]byte, unix.CmsgSpace(4))
	_, n, _, _, err := unix.Recvmsg(socket, make([]byte, 1), control, unix.MSG_CMSG_CLOEXEC|unix.MSG_DONTWAIT)
	if err != nil {
		return -1, fmt.Errorf("%s passed no descriptor: %w", helper, err)
	}
	if messages, err := unix.ParseSocketControlMessage(control[:n]); err == nil && len(messages) == 1 {
		if fds, err := unix.ParseUnixRights(&messages[0]); err == nil && len(fds) == 1 {
			return fds[0], nil
		}
	}
	return -1, fmt.Errorf("%s passed no descriptor", helper)
}

// helperWords are the options as the helper takes them. Older ones do not know
// strictatime or nodiratime, which only the mount table would show.
func (o *Options) helperWords() []string {
	source := strings.NewReplacer(`\`, `\\`, `,`, `\,`).Replace(o.Source)
	words := append(o.fuseWords(), "subtype="+subtype, "fsname="+source)
	for word, set := range map[string]bool{
		"ro": o.ReadOnly, "suid": o.SUID, "dev": o.Dev, "noexec": o.NoExec, "sync": o.Sync,
		"noatime": o.Atime == fsys.NoAtime,
	} {
		if set {
			words = append(words, word)
		}
	}
	return words
}
