package client

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"

	"github.com/sirupsen/logrus"
	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"
)

// usualKeys are the files of ~/.ssh that are tried after the agent's keys.
var usualKeys = []string{"id_ed25519", "id_ecdsa", "id_rsa"}

// A keyring is the keys that the user can prove.
type keyring struct {
	signers []ssh.Signer
	agent   net.Conn // nil if there is none
}

func openKeyring(opts Options) (*keyring, error) {
	k := &keyring{}
	if err := k.askAgent(opts.Agent); err != nil {
		logrus.Debugf("the agent: %v", err)
	}
	if opts.Identity != "" {
		signer, err := k.load(opts.Identity, opts.Passphrase)
		if err != nil {
			k.close()
			return nil, err
		}
		k.signers = []ssh.Signer{signer}
		return k, nil
	}
	var firstErr error
	for _, name := range usualKeys {
		ask := opts.Passphrase
		if len(k.signers) > 0 {
			ask = nil // a key that needs none may well do
		}
		if signer, err := k.load(filepath.Join(opts.SSHDir, name), ask); err == nil {
			k.signers = append(k.signers, signer)
		} else if !errors.Is(err, fs.ErrNotExist) {
			firstErr = cmp.Or(firstErr, err)
		}
	}
	if len(k.signers) == 0 {
		k.close()
		return nil, cmp.Or(firstErr, fmt.Errorf("no key in an agent or in %s; name one with -i, or make one with ssh-keygen", opts.SSHDir))
	}
	return k, nil
}

func (k *keyring) askAgent(socket string) (err error) {
	if socket == "" {
		return nil
	}
	if k.agent, err = net.Dial("unix", socket); err == nil {
		k.signers, err = agent.NewClient(k.agent).Signers()
	}
	return err
}

// load returns the key in a file. One that is locked is taken from the agent if
// it is there.
func (k *keyring) load(path string, ask func(string) ([]byte, error)) (ssh.Signer, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	signer, err := ssh.ParsePrivateKey(text)
	locked, isLocked := errors.AsType[*ssh.PassphraseMissingError](err)
	switch {
	case err == nil:
		return signer, nil
	case !isLocked:
		return nil, fmt.Errorf("%s: not a private key (%w)", path, err)
	}
	for _, held := range k.signers {
		if locked.PublicKey != nil && bytes.Equal(held.PublicKey().Marshal(), locked.PublicKey.Marshal()) {
			return held, nil
		}
	}
	if ask == nil {
		return nil, fmt.Errorf("%s: the key needs a passphrase; add it to the agent with ssh-add", path)
	}
	passphrase, err := ask(path)
	if err == nil {
		signer, err = ssh.ParsePrivateKeyWithPassphrase(text, passphrase)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return signer, nil
}

func (k *keyring) close() {
	if k.agent != nil {
		_ = k.agent.Close() // nothing is in flight
	}
}
