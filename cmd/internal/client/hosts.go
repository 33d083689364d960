package client

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"
)

// A hostRefusal says why a server's key is not to be trusted.
type hostRefusal string

func (r hostRefusal) Error() string { return string(r) }

// An unknownHost is a server that nothing vouches for or against.
type unknownHost struct{ key ssh.PublicKey }

func (*unknownHost) Error() string { return "unknown host key" }

// A hostCheck decides whether a server is the one that was meant.
type hostCheck struct {
	file        string
	known       ssh.HostKeyCallback // nil if there is no such file
	fingerprint string
	confirm     func(string) bool
}

func newHostCheck(opts Options) (*hostCheck, error) {
	h := &hostCheck{file: cmp.Or(opts.KnownHosts, filepath.Join(opts.SSHDir, "known_hosts")), confirm: opts.Confirm}
	if opts.Fingerprint != "" {
		h.fingerprint = "SHA256:" + strings.TrimPrefix(opts.Fingerprint, "SHA256:")
		return h, nil
	}
	var err error
	if h.known, err = knownhosts.New(h.file); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w; mend that, or give --fingerprint", err)
	}
	return h, nil
}

func (h *hostCheck) verify(address string, remote net.Addr, key ssh.PublicKey) error {
	shown := ssh.FingerprintSHA256(key)
	switch {
	case h.fingerprint == shown:
		return nil
	case h.fingerprint != "":
		return hostRefusal(fmt.Sprintf("the host key is %s, not %s; this may be another server", shown, h.fingerprint))
	case h.known == nil:
		return &unknownHost{key}
	}
	err := h.known(address, remote, key)
	mismatch, ok := errors.AsType[*knownhosts.KeyError](err)
	switch {
	case err == nil:
		return nil
	case !ok:
		return hostRefusal(fmt.Sprintf("the host key %s is refused by %s: %v", shown, h.file, err))
	case len(mismatch.Want) == 0:
		return &unknownHost{key}
	}
	return hostRefusal(fmt.Sprintf("the host key has changed to %s, so this may be another server; if the change is right, remove line %d of %s",
		shown, mismatch.Want[0].Line, h.file))
}

// learn asks the user to vouch for a new server, and remembers it.
func (h *hostCheck) learn(address string, key ssh.PublicKey) error {
	shown := ssh.FingerprintSHA256(key)
	if h.confirm == nil {
		return fmt.Errorf("the host key is not in %s; if serve printed %s, give that as --fingerprint, or connect once from a terminal", h.file, shown)
	}
	if !h.confirm(fmt.Sprintf("%s is a new server. Did it print the host key %s?", address, shown)) {
		return errors.New("the host key was not accepted")
	}
	h.fingerprint = shown
	if err := os.MkdirAll(filepath.Dir(h.file), 0o700); err != nil {
		return err
	}
	entry := knownhosts.Line([]string{address}, key) + "\n"
	if old, _ := os.ReadFile(h.file); len(old) > 0 && old[len(old)-1] != '\n' {
		entry = "\n" + entry
	}
	file, err := os.OpenFile(h.file, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	_, err = file.WriteString(entry)
	return cmp.Or(err, file.Close())
}
