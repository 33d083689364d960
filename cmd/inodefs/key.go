package main

import (
	"bytes"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/cmd/internal/passphrase"
	"github.com/inodefs/inodefs/disk/luks"
)

func init() { register(newKey) }

func newKey() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "key",
		Short: "List, add, change or remove the passphrases of an encrypted image",
		Long: `List, add, change or remove the passphrases of an encrypted image. Each has a
slot in the image's header, and any one of them opens it. A power cut during a
change leaves the old passphrase or the new one working.

Without its header an image cannot be read, even with the passphrase. To save it,
copy as many bytes as 'inodefs info' gives for it, which after mkfs is 4 MiB:
  head -c 4M secret.img >secret.header`,
		Example: "  inodefs key add secret.img\n  inodefs key change secret.img --key-file old --new-key-file new",
		Args:    cobra.ArbitraryArgs,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return cli.Usagef("missing list, add, change or remove")
			}
			return runRoot(cmd, args)
		},
		SuggestionsMinimumDistance: 2,
	}
	for _, sub := range []*cobra.Command{newKeyList(), newKeyAdd(), newKeyChange(), newKeyRemove()} {
		cmd.AddCommand(withLogging(sub))
	}
	return cmd
}

// A keyCommand is one run of a subcommand of key.
type keyCommand struct {
	*cobra.Command
	image image.Flags
	name  string

	replacement passphrase.Source
	cost        costFlags
}

// newKeyCommand returns a subcommand that runs on the header of its image.
func newKeyCommand(verb, short string, run func(*keyCommand, *luks.Container) error) *keyCommand {
	k := &keyCommand{}
	k.Command = &cobra.Command{
		Use: verb + " IMAGE", Short: short, Args: cli.Args("IMAGE"),
		Example: "  inodefs key " + verb + " secret.img",
		RunE: func(_ *cobra.Command, args []string) error {
			if k.name = args[0]; oneStream(k.image.Key.File, k.replacement.File) {
				return cli.Usagef("only one of the two keys can come from standard input")
			}
			return k.image.WithContainer(k.name, verb == "list", func(c *luks.Container) error { return run(k, c) })
		},
	}
	k.image.Register(k.Flags())
	return k
}

func newKeyList() *cobra.Command {
	var asJSON bool
	k := newKeyCommand("list", "List the key slots that are in use; needs no key", func(k *keyCommand, c *luks.Container) error {
		if asJSON {
			return cli.WriteJSON(k.OutOrStdout(), c.Info().Slots)
		}
		_, err := io.WriteString(k.OutOrStdout(), slotsText(c.Info()))
		return err
	})
	k.Flags().BoolVar(&asJSON, "json", false, "write one JSON array")
	return k.Command
}

func newKeyAdd() *cobra.Command {
	return newKeyCommand("add", "Add a passphrase", func(k *keyCommand, c *luks.Container) error {
		_, key, added, err := k.passphrases(c)
		if err != nil {
			return err
		}
		slot, err := c.AddKey(key, added, k.cost.Cost)
		return k.say(err, "the new key is in slot %d", slot)
	}).withNewKey()
}

func newKeyChange() *cobra.Command {
	return newKeyCommand("change", "Replace a passphrase with a new one", func(k *keyCommand, c *luks.Container) error {
		old, _, replacement, err := k.passphrases(c)
		if err != nil {
			return err
		}
		slot, err := c.ChangeKey(old, replacement, k.cost.Cost)
		if err == nil && !bytes.Equal(replacement, passphrase.Twin(old)) {
			k.warnOfTwin(c, old)
		}
		return k.say(err, "the old key is removed, and the new one is in slot %d", slot)
	}).withNewKey()
}

func newKeyRemove() *cobra.Command {
	var slot int
	k := newKeyCommand("remove", "Remove the passphrase that is given, or another by its slot", func(k *keyCommand, c *luks.Container) error {
		remove := func(given []byte) error {
			err := c.RemoveKey(given)
			if err == nil {
				k.warnOfTwin(c, given)
			}
			return err
		}
		if k.Flags().Changed("slot") {
			remove = func(other []byte) error { return c.RemoveSlot(slot, other) }
		}
		if len(c.Info().Slots) == 1 {
			return luks.ErrLastKey
		}
		err := k.image.Key.Try(k.name, remove)
		return k.say(err, "the key is removed, which leaves %s", cli.Count(len(c.Info().Slots), "key", "keys"))
	})
	k.Flags().IntVar(&slot, "slot", 0, "remove the key in slot `N`, and give the passphrase of another")
	return k.Command
}

func (k *keyCommand) withNewKey() *cobra.Command {
	k.replacement.Register(k.Flags(), "new-", "the new passphrase")
	k.cost.register(k.Flags())
	return k.Command
}

// passphrases gets one that works, and only then asks for the new one.
func (k *keyCommand) passphrases(c *luks.Container) (old []byte, key luks.Key, replacement []byte, err error) {
	err = k.image.Key.Try(k.name, func(passphrase []byte) (err error) {
		old = passphrase
		key, err = c.Unlock(passphrase)
		return err
	})
	if err == nil {
		replacement, err = k.replacement.New(k.name)
	}
	return old, key, replacement, err
}

// warnOfTwin tells of a passphrase that has been removed and yet works, since it is
// also tried with and without a final newline.
func (k *keyCommand) warnOfTwin(c *luks.Container, removed []byte) {
	if _, err := c.Unlock(passphrase.Twin(removed)); err == nil {
		cli.Report(k.Command, fmt.Errorf("%s: the old passphrase still opens it, through a key that differs only by a final newline; change or remove that one too", k.name))
	}
}

// say tells what was done, unless it failed.
func (k *keyCommand) say(err error, format string, args ...any) error {
	if err == nil {
		_, err = fmt.Fprintf(k.OutOrStdout(), "%s: %s\n", cli.Escape(k.name), fmt.Sprintf(format, args...))
	}
	return err
}
