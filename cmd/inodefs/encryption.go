package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/disk/luks"
	"github.com/inodefs/inodefs/fsys/check"
)

// costFlags say how hard a new passphrase is to be to guess, in cryptsetup's units.
type costFlags struct{ luks.Cost }

func (c *costFlags) register(flags *pflag.FlagSet) {
	flags.Func("iter-time", "make one try of the passphrase take `MS` milliseconds (default 1000)", func(text string) error {
		ms, err := strconv.ParseUint(text, 10, 32)
		if c.Time = time.Duration(ms) * time.Millisecond; err != nil || ms == 0 {
			return errors.New("give a number of milliseconds from 1 up")
		}
		return c.Check()
	})
	flags.Func("pbkdf-memory", "let it use up to `KIB` KiB of memory, or a size such as 256M (default 1G)", func(text string) (err error) {
		if _, err := strconv.ParseUint(text, 10, 64); err == nil {
			text += "K"
		}
		if c.Memory, err = cli.ParseSize(text); err != nil {
			return err
		} else if c.Memory == 0 {
			c.Memory = math.MinInt64 // which is out of range, and not the default
		}
		return c.Check()
	})
}

// keyTakes reports whether a command's key leaves nothing of one of its inputs.
func keyTakes(cmd *cobra.Command, input string) bool {
	return oneStream(cmd.Flags().Lookup("key-file").Value.String(), input)
}

// oneStream reports whether two names, of which - is standard input, lead to something
// that can be read only once. A terminal can be read again, and so can a file by its own name.
func oneStream(a, b string) bool {
	isInput := func(name string) bool { return name == "-" || name == "/dev/stdin" }
	if isInput(a) && isInput(b) {
		return !cli.IsTerminal(os.Stdin)
	}
	stream := func(name string) fs.FileInfo {
		info := hostFile(name)
		if isInput(name) {
			info, _ = os.Stdin.Stat() // no information is the same as no other
		}
		if info == nil || info.Mode()&(fs.ModeNamedPipe|fs.ModeSocket) != 0 ||
			info.Mode().IsRegular() && (isInput(name) || descriptorPath.MatchString(name)) {
			return info
		}
		return nil
	}
	return os.SameFile(stream(a), stream(b))
}

var errInputTaken = cli.Usagef("one stream cannot be both the key and the data; give --key-file a file")

// writeHeader is info for an encrypted image whose key is not known.
func writeHeader(out io.Writer, h luks.Info, asJSON bool) error {
	if asJSON {
		return cli.WriteJSON(out, struct {
			Format     string    `json:"format"`
			Encryption luks.Info `json:"encryption"`
		}{"luks", h})
	}
	_, err := fmt.Fprint(out, headerText(h), "\nThe rest needs the passphrase: add --unlock or --key-file.\n")
	return err
}

// headerText describes an encrypted image's header, in the manner of summaryText.
func headerText(h luks.Info) string {
	return fmt.Sprintf("encryption  LUKS%d, %s, %d-bit key, sectors of %d bytes\nLUKS UUID   %s\nheader      %s (%d bytes)\n%s",
		h.Version, h.Cipher, h.KeyBits, h.SectorSize, cli.Escape(h.UUID), cli.FormatSize(h.HeaderSize), h.HeaderSize, slotsText(h))
}

func slotsText(h luks.Info) string {
	var text strings.Builder
	for _, s := range h.Slots {
		fmt.Fprintf(&text, "key slot %-2d %s, ", s.Number, cli.Escape(s.KDF))
		if s.Memory == 0 {
			fmt.Fprintf(&text, "%d iterations\n", s.Iterations)
		} else {
			fmt.Fprintf(&text, "%d passes over %s in %s\n", s.Iterations, cli.FormatSize(s.Memory), cli.Count(s.Threads, "thread", "threads"))
		}
	}
	return text.String()
}

// checkHeader adds a damaged copy of an encrypted image's header to a report, and
// with repair mends it.
func checkHeader(dev *image.Device, report *check.Report, repair bool) error {
	if dev.Container == nil || !dev.Container.Info().OneCopy {
		return nil
	}
	fault := check.Finding{Text: image.OneCopy}
	if report.Faults = append(report.Faults, fault); !repair {
		report.Remaining = append(report.Remaining, fault)
		return nil
	}
	report.Repairs = append(report.Repairs, check.Finding{Text: "rewrote it from the other copy of the encryption header"})
	return dev.Container.Mend()
}
