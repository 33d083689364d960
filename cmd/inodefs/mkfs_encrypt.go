package main

import (
	"fmt"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/cmd/internal/passphrase"
	"github.com/inodefs/inodefs/disk/luks"
)

// mkfsEncryption is what mkfs has to know of encryption beside its image's flags.
type mkfsEncryption struct {
	cost   costFlags
	source image.Flags // of the image that --from names

	decrypts bool // the source is encrypted, and the new image is not
}

func (m *mkfsCommand) registerEncryption() {
	flags := m.Flags()
	flags.BoolVar(&m.image.Encrypt, "encrypt", false, "encrypt it with a passphrase, in the format LUKS2")
	m.encryption.cost.register(flags)
	m.encryption.source.Key.Register(flags, "from-", "the passphrase of an encrypted SOURCE")
}

// vetEncryption refuses flags that would suggest an encryption that is not made.
// Without --encrypt, a key can only be the source's.
func (m *mkfsCommand) vetEncryption() error {
	key, source := &m.image.Key, &m.encryption.source.Key
	m.image.Cost = m.encryption.cost.Cost
	switch {
	case oneStream(key.File, m.from), oneStream(key.File, source.File):
		return errInputTaken
	case source.Flag() != "" && m.from == "":
		return cli.Usagef("%s needs --from", source.Flag())
	case m.image.Encrypt:
	case m.image.Cost != luks.Cost{}:
		return cli.Usagef("--iter-time and --pbkdf-memory need --encrypt")
	case key.Flag() != "" && (m.from == "" || source.Flag() != ""):
		return cli.Usagef("%s needs --encrypt", key.Flag())
	case key.Flag() != "":
		*source, *key = *key, passphrase.Source{}
	}
	return nil
}

// vetSource is called once the source is open. vol is nil unless that is an image.
func (m *mkfsCommand) vetSource(vol *image.Volume) error {
	encrypted := vol != nil && vol.Device.Container != nil
	if flag := m.encryption.source.Key.Flag(); flag != "" && !encrypted {
		return cli.Usagef("%s is not an encrypted image, though %s was given; --encrypt encrypts the new one", m.from, flag)
	}
	m.encryption.decrypts = encrypted && !m.image.Encrypt
	return nil
}

// warnOfEncryption tells the user what the new image's encryption, or its lack, means.
func (m *mkfsCommand) warnOfEncryption(name string, target *image.Target) {
	switch {
	case m.encryption.decrypts:
		cli.Report(m.Command, fmt.Errorf("%s is encrypted, and its copy %s is not; --encrypt would encrypt it", m.from, name))
	case target.WasEncrypted && !m.image.Encrypt:
		cli.Report(m.Command, fmt.Errorf("%s was encrypted, and its new volume is not; --encrypt would encrypt it", name))
	case m.image.Encrypt && !m.quiet && cli.IsTerminal(m.OutOrStdout()):
		m.PrintErrln("Without its passphrase or its header, all of it is lost; 'inodefs key --help' says how to save the header.")
	}
}
