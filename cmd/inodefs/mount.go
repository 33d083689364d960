//go:build linux

package main

import (
	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/daemon"
)

func init() { register(newMount) }

func newMount() *cobra.Command {
	var (
		config     daemon.Config
		options    []string
		foreground bool
		readOnly   bool
	)
	cmd := &cobra.Command{
		Use:   "mount IMAGE DIR",
		Short: "Mount an image on a directory",
		Long: `Mount an image on a directory. The command returns when the mount works, and
leaves a daemon that logs to syslog or to --log-file. DIR may be /dev/fd/N, a
FUSE connection that a container runtime has mounted.

Options for -o, separated by commas:
  ro, rw                 read-only, or writable (the default)
  snapshot=NAME          mount that snapshot, read-only; the image may be mounted too
  allow_other            admit other users, subject to the files' permissions
  uid=N, gid=N           show every file as theirs, and leave the stored owners
  suid, dev              honour setuid bits, and device files (root only)
  allow_suid, allow_dev  the same, in words that mount(8) passes on
  noexec                 refuse to run programs
  relatime, noatime, strictatime
                         when a read updates the access time
  nodiratime             listing a directory never does
  sync                   make each write durable before it returns
  writeback              let the kernel gather writes until close or fsync
  nodiscard              do not give freed space back to the host
  cache=SIZE             memory for metadata (default 64M)
  idle=TIME              unmount when unused for that long, such as 10m
  remount                change the mount that is there (root only)
  offset=, partition=, subpartition=, sector-size=, log-level=, log-file=
  key-file=, key-command=
                         the same as the flags
Words meant for mount(8), such as nofail, noauto, user and x-*, are ignored.`,
		Example: `  inodefs mount data.img mnt
  inodefs mount -o ro,allow_other data.img /srv/data`,
		Args: cli.Args("IMAGE", "DIR"),
		RunE: func(cmd *cobra.Command, args []string) error {
			config.Image, config.Dir = args[0], args[1]
			if readOnly {
				options = append(options, "ro")
			}
			if daemon.IsRemount(options) {
				return config.Remount(options, cmd.Flags())
			}
			if err := setMountOptions(&config, options, cmd); err != nil {
				return err
			}
			if foreground {
				return config.Serve(nil)
			}
			return config.ServeInBackground(logFlags.File)
		},
	}
	flags := cmd.Flags()
	config.Place.Register(flags)
	config.Place.RegisterSnapshot(flags)
	flags.StringArrayVarP(&options, "options", "o", nil, "mount `OPTIONS`, as listed above")
	flags.BoolVarP(&readOnly, "read-only", "r", false, "the same as -o ro")
	flags.BoolVarP(&foreground, "foreground", "f", false, "stay until unmounted, and log to standard error")
	flags.StringVar(&config.ProfileDir, "profile", "", "write CPU and heap profiles to `DIR`, at SIGUSR1 and at unmount")
	return cmd
}

// setMountOptions applies the lists given to -o, some of whose words change the log.
func setMountOptions(config *daemon.Config, lists []string, cmd *cobra.Command) error {
	logging := logFlags
	if err := config.SetOptions(lists, cmd.Flags()); err != nil || logFlags == logging {
		return err
	}
	return logFlags.Apply()
}
