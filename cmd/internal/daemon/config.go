//go:build linux

package daemon

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/fusefs"
)

// A Config says what to mount, where and how.
type Config struct {
	Image      string
	Place      image.Flags
	Dir        string
	ProfileDir string // empty for no profiles

	remount    bool
	syslog     bool // the log is to go there
	noRecovery bool // asks for what a read-only mount does in any case
	volume     fsys.Options
	mount      fusefs.Options
}

// flagOptions stand for the flags of the same names, since fstab has only options.
var flagOptions = []string{"offset", "partition", "subpartition", "sector-size", "snapshot", "key-file", "key-command", "log-level", "log-file"}

// inertOptions are meant for mount(8), or ask for what is so in any case.
var inertOptions = []string{
	"defaults", "auto", "noauto", "nofail", "_netdev", "comment", "silent", "loud",
	"user", "users", "nouser", "owner", "noowner", "group", "nogroup", "helper", "uhelper",
	"lazytime", "nolazytime", "iversion", "noiversion", "nomand",
	"acl", "user_xattr", "default_permissions",
}

// tableOptions are FUSE's own, which mount(8) copies from the mount table to a remount.
var tableOptions = []string{"user_id", "group_id", "max_read"}

// IsRemount reports whether lists of options ask for a mount to be changed.
func IsRemount(lists []string) bool {
	return slices.ContainsFunc(lists, func(list string) bool { return slices.Contains(splitOptions(list), "remount") })
}

// Remount gives the mount on Dir the options in lists. As with mount(2), one that
// is not named goes back to its default, but for those that mount(8) cannot repeat.
func (c *Config) Remount(lists []string, flags *pflag.FlagSet) error {
	return fusefs.Remount(c.Dir, func(opts *fusefs.Options) error {
		c.remount = true
		c.mount = fusefs.Options{SUID: opts.SUID, Dev: opts.Dev, AllowOther: opts.AllowOther, Writeback: opts.Writeback}
		err := c.SetOptions(lists, flags)
		*opts = c.mount
		return err
	})
}

// SetOptions applies lists of options, each as given to -o. Of two that
// conflict the later wins.
func (c *Config) SetOptions(lists []string, flags *pflag.FlagSet) error {
	for _, list := range lists {
		for _, option := range splitOptions(list) {
			if err := c.setOption(option, flags); err != nil {
				return err
			}
		}
	}
	// mount(8) passes rw unless it is told otherwise, so that is no conflict.
	c.volume.ReadOnly = c.volume.ReadOnly || c.Place.Snapshot != ""
	if c.noRecovery && !c.volume.ReadOnly {
		return cli.Usagef("-o norecovery needs ro: an image must be recovered to be written")
	}
	c.mount.ReadOnly, c.mount.Atime = c.volume.ReadOnly, c.volume.Atime
	return nil
}

// splitOptions splits at the commas that are outside double quotes, as mount(8)
// does, and drops the quotes.
func splitOptions(list string) []string {
	quoted := false
	options := strings.FieldsFunc(list, func(r rune) bool {
		quoted = quoted != (r == '"')
		return r == ',' && !quoted
	})
	for i, option := range options {
		options[i] = strings.ReplaceAll(option, `"`, "")
	}
	return options
}

func (c *Config) setOption(option string, flags *pflag.FlagSet) error {
	name, value, _ := strings.Cut(option, "=")
	switch {
	case c.setWord(option), slices.Contains(inertOptions, name), strings.HasPrefix(strings.ToLower(name), "x-"):
	case name == "cache":
		size, err := cli.ParseSize(value)
		if err != nil {
			return cli.Usagef("-o %s: %w", option, err)
		}
		if size == 0 {
			return cli.Usagef("-o %s: the cache cannot be empty", option)
		}
		c.volume.CacheSize = size
	case name == "uid", name == "gid":
		id, err := strconv.ParseUint(value, 10, 32)
		if err != nil || id == math.MaxUint32 {
			return cli.Usagef("-o %s: give a number, as 'id -%c' prints it", option, name[0])
		}
		if shown := new(uint32(id)); name == "uid" {
			c.mount.UID = shown
		} else {
			c.mount.GID = shown
		}
	case name == "idle":
		idle, err := time.ParseDuration(value)
		if err != nil || idle < 0 {
			return cli.Usagef("-o %s: give a time with its unit, such as 90s, 10m or 2h", option)
		}
		c.mount.Idle = idle
	case slices.Contains(flagOptions, name):
		if err := flags.Set(name, value); err != nil {
			return cli.Usagef("-o %s: %w", option, err)
		}
	case c.remount && (option == "remount" || slices.Contains(tableOptions, name)):
	case flags.Changed("sloppy"): // which mount(8) passes to its helper
	default:
		return cli.Usagef("unknown mount option %q", option)
	}
	return nil
}

// setWord applies an option that takes no value, and reports whether it is one.
func (c *Config) setWord(word string) bool {
	switch word {
	case "ro", "rw":
		c.volume.ReadOnly = word == "ro"
	case "suid", "allow_suid", "nosuid":
		c.mount.SUID = word != "nosuid"
	case "dev", "allow_dev", "nodev":
		c.mount.Dev = word != "nodev"
	case "diratime", "nodiratime":
		c.mount.NoDirAtime = word == "nodiratime"
	case "exec", "noexec":
		c.mount.NoExec = word == "noexec"
	case "sync", "async":
		c.mount.Sync = word == "sync"
	case "writeback", "nowriteback":
		c.mount.Writeback = word == "writeback"
	case "discard", "nodiscard":
		c.volume.NoDiscard = word == "nodiscard"
	case "norecovery":
		c.noRecovery = true
	case "allow_other":
		c.mount.AllowOther = true
	case "relatime", "atime", "nostrictatime":
		c.volume.Atime = fsys.RelAtime
	case "noatime":
		c.volume.Atime = fsys.NoAtime
	case "strictatime", "norelatime":
		c.volume.Atime = fsys.StrictAtime
	default:
		return false
	}
	return true
}
