package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"net"
	"os"
	"path/filepath"
	"strconv"

	"github.com/spf13/cobra"
	"golang.org/x/crypto/ssh"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/cmd/internal/server"
	"github.com/inodefs/inodefs/fsys"
)

func init() { register(newServe) }

type serveFlags struct {
	image                         image.Flags
	listen, users, hostKey, umask string
}

func newServe() *cobra.Command {
	var f serveFlags
	cmd := &cobra.Command{
		Use:   "serve IMAGE",
		Short: "Share a volume over SSH",
		Long: `Offer the volume to ssh, sftp, scp, sshfs and 'inodefs client', until SIGTERM or
SIGINT. The address and the host key's fingerprint are printed once it is ready.

A public key decides who a client is. Each line of the users file is

  uid=N,gid=N TYPE KEY [COMMENT]

and uid 0 is the administrator. Without --users, your own key pairs in ~/.ssh are
the administrator's, and there is nobody else.`,
		Example: `  inodefs serve work.img
  inodefs serve shared.img --users users.txt --listen :1962`,
		Args: cli.Args("IMAGE"),
		RunE: func(cmd *cobra.Command, args []string) error { return f.serve(cmd, args[0]) },
	}
	flags := cmd.Flags()
	f.image.Register(flags)
	flags.StringVar(&f.listen, "listen", "127.0.0.1:1962", "listen on `ADDR`, which is HOST:PORT, or a PORT for this machine alone; port 0 picks a free one")
	flags.StringVar(&f.users, "users", "", "read keys and identities from `FILE`")
	flags.StringVar(&f.hostKey, "host-key", "", "keep the host key in `FILE` (default inodefs/host_key in your configuration folder)")
	flags.StringVar(&f.umask, "umask", "077", "withhold the permissions in `MASK` from what users make")
	return cmd
}

func (f *serveFlags) serve(cmd *cobra.Command, name string) (err error) {
	config, err := f.config(cmd)
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", f.listen)
	if failure, ok := errors.AsType[*net.OpError](err); ok {
		return fmt.Errorf("%s: %w; choose another address with --listen", f.listen, failure.Err)
	} else if err != nil {
		return err
	}
	defer func() { _ = listener.Close() }() // Serve has, unless it was never reached

	ctx, stop := cli.UntilDismissed(cmd.Context())
	defer stop()
	vol, err := f.image.Hold(name, fsys.Options{Holder: "served on " + listener.Addr().String()})
	if err != nil {
		return err
	}
	defer vol.Finish(&err)
	if config.HostKey, err = f.loadHostKey(); err != nil {
		return err
	}
	vol.Share(nil)
	config.Volume = vol.Volume
	config.Layout = func(w io.Writer) error { return image.WriteLayout(w, vol.Volume) }
	if vol.Writable() { // the server takes a format that fails for the loss of its volume
		config.Format = func() (fsys.Volume, error) {
			err := vol.Reformat()
			return vol.Volume, err
		}
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "listening on %s\nhost key %s\n", listener.Addr(), ssh.FingerprintSHA256(config.HostKey.PublicKey()))
	if err != nil {
		return err
	}
	return server.Serve(ctx, listener, config)
}

// config checks the flags and reads the users, before anything is opened or made.
func (f *serveFlags) config(cmd *cobra.Command) (config server.Config, err error) {
	mask, err := strconv.ParseUint(f.umask, 8, 9)
	if err != nil {
		return config, cli.Usagef("--umask must be octal, from 000 to 777, not %q", f.umask)
	}
	config.Umask = fs.FileMode(mask)
	if isNumber(f.listen) {
		f.listen = "127.0.0.1:" + f.listen
	}
	_, port, err := net.SplitHostPort(f.listen)
	if err != nil {
		return config, cli.Usagef("--listen must be PORT or HOST:PORT, such as 127.0.0.1:1962, not %q", f.listen)
	}
	if _, err := cli.ParseWithin("the port of --listen", port, 0, math.MaxUint16); err != nil {
		return config, err
	}
	if cmd.Flags().Changed("users") {
		if f.users == "" {
			return config, cli.Usagef("--users needs the name of a file")
		}
		config.Users, err = server.ReadUsers(f.users)
		return config, err
	}
	dir, err := sshDir()
	if err != nil {
		return config, fmt.Errorf("%w; give --users", err)
	}
	config.Users, err = server.OperatorKeys(dir)
	return config, err
}

func (f *serveFlags) loadHostKey() (ssh.Signer, error) {
	if f.hostKey != "" {
		return server.HostKey(f.hostKey)
	}
	dir, err := os.UserConfigDir()
	if err != nil {
		return nil, fmt.Errorf("%w; give --host-key", err)
	}
	return server.HostKey(filepath.Join(dir, "inodefs", "host_key"))
}
