package main

import (
	"cmp"
	"fmt"
	"math"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/client"
)

func init() { register(newClient) }

func newClient() *cobra.Command {
	var (
		opts  client.Options
		lines []string
	)
	cmd := &cobra.Command{
		Use:   "client [HOST] PORT",
		Short: "Run the shell on a served volume",
		Long: `Run the shell on the volume that 'inodefs serve' offers at HOST and PORT. It is
the shell of 'inodefs shell', and import and export mean this machine's files.
Without HOST, the server is on this machine.

You are the user that the server has for your key: one from the agent or from
~/.ssh, or the one given with -i. The server's key must be in known_hosts or
match --fingerprint; on a terminal you are asked about a new one.`,
		Example: `  inodefs client 1962
  inodefs client localhost 1962 -i ~/.ssh/id_ed25519 -c 'import notes.txt /notes.txt'`,
		Args: cli.Args("PORT", "[PORT]"),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			address, err := serverAddress(args)
			if err != nil {
				return err
			}
			opts.Agent = os.Getenv("SSH_AUTH_SOCK")
			if opts.SSHDir, err = sshDir(); err != nil && (opts.Identity == "" || opts.KnownHosts+opts.Fingerprint == "") {
				return fmt.Errorf("%w; give -i, and --known-hosts or --fingerprint", err)
			}
			opts.Host = localHost(cmd)
			if cli.IsTerminal(os.Stdin) {
				opts.Confirm, opts.Passphrase = askYesNo, askPassphrase
			}
			conn, err := client.Dial(cmd.Context(), address, opts)
			if err != nil {
				return err
			}
			defer cli.Close(conn, &err)
			return runShell(conn.Context(), cmd, conn, lines)
		},
	}
	flags := cmd.Flags()
	flags.StringArrayVarP(&lines, "command", "c", nil, "run `COMMAND` and leave; may be repeated")
	flags.StringVarP(&opts.Identity, "identity", "i", "", "log in with the private key in `FILE`")
	flags.StringVar(&opts.KnownHosts, "known-hosts", "", "look the server up in `FILE` (default ~/.ssh/known_hosts)")
	flags.StringVar(&opts.Fingerprint, "fingerprint", "", "trust only the host key with this `SHA256:HASH`, as serve prints it")
	cmd.MarkFlagsMutuallyExclusive("known-hosts", "fingerprint")
	return cmd
}

// serverAddress reads HOST PORT, a PORT of this machine, or HOST:PORT as serve prints it.
func serverAddress(args []string) (string, error) {
	host, port := "localhost", args[len(args)-1]
	if len(args) > 1 {
		host = strings.Trim(args[0], "[]")
	} else if named, number, err := net.SplitHostPort(port); err == nil {
		host, port = cmp.Or(named, host), number
	}
	number, err := cli.ParseWithin("PORT", port, 1, math.MaxUint16)
	if err != nil && isNumber(host) {
		return "", cli.Usagef("the host comes first, as in 'inodefs client %s %s'", port, host)
	}
	return net.JoinHostPort(host, fmt.Sprint(number)), err
}

func isNumber(text string) bool {
	_, err := strconv.ParseUint(text, 10, 64)
	return err == nil
}

func sshDir() (string, error) {
	home, err := os.UserHomeDir()
	return filepath.Join(home, ".ssh"), err
}

func askYesNo(question string) bool {
	fmt.Fprint(os.Stderr, question, " [y/N] ")
	var answer string
	_, _ = fmt.Fscanln(os.Stdin, &answer) // no answer is no
	return strings.EqualFold(answer, "y") || strings.EqualFold(answer, "yes")
}

func askPassphrase(keyFile string) ([]byte, error) {
	fmt.Fprintf(os.Stderr, "Passphrase for %s: ", keyFile)
	defer fmt.Fprintln(os.Stderr)
	return term.ReadPassword(int(os.Stdin.Fd()))
}
