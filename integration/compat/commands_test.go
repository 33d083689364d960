//go:build linux

package compat

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// helpers are the other names that inodefs is installed under.
var helpers = []string{"mkfs.inodefs", "fsck.inodefs", "mount.inodefs", "mount.fuse.inodefs"}

func TestTheReleasedCommandLinesRemain(t *testing.T) {
	bin := t.TempDir()
	run(t, *source, "go", "build", "-buildvcs=false", "-ldflags=-s -w", "-o", bin, "./cmd/...")
	for _, name := range helpers {
		must(t, os.Symlink("inodefs", filepath.Join(bin, name)))
	}

	t.Run("flags", func(t *testing.T) {
		programs, err := os.ReadDir(bin)
		must(t, err)
		var facts []string
		for _, program := range programs {
			facts = append(facts, usageOf(t, bin, program.Name())...)
		}
		holdToRecord(t, "flags.txt", facts)
	})

	t.Run("mount options", func(t *testing.T) {
		if mountAccepts(t, bin, "no-such-word") {
			t.Fatal("an unknown option cannot be told from a known one")
		}
		for _, option := range recorded(t, "mount-options.txt") {
			if !mountAccepts(t, bin, option) {
				t.Errorf("the release had -o %s, and it is refused", option)
			}
		}
	})
}

// These match parts of a command's help.
var (
	flagLine    = regexp.MustCompile(`(?m)^  (?:(-\w),|   ) (--[\w-]+)( \S+)?  `)
	aliasLine   = regexp.MustCompile(`\nAliases:\n  \S+, (.*)`)
	commandList = regexp.MustCompile(`\nAvailable Commands:\n((?:  .*\n)+)`)
)

// usageOf returns the aliases and flags of a command and of its subcommands.
func usageOf(t *testing.T, bin, command string) []string {
	words := strings.Fields(command)
	help := run(t, bin, filepath.Join(bin, words[0]), append(words[1:], "--help")...)
	facts := []string{command}
	for _, match := range flagLine.FindAllStringSubmatch(help, -1) {
		letter, name, value := match[1], match[2], ""
		if match[3] != "" {
			value = " VALUE"
		}
		if facts = append(facts, command+" "+name+value); letter != "" {
			facts = append(facts, command+" "+name+" is also "+letter)
		}
	}
	if match := aliasLine.FindStringSubmatch(help); match != nil {
		for alias := range strings.SplitSeq(match[1], ", ") {
			facts = append(facts, command+" is also "+alias)
		}
	}
	if match := commandList.FindStringSubmatch(help); match != nil {
		for line := range strings.Lines(match[1]) {
			facts = append(facts, usageOf(t, bin, command+" "+strings.Fields(line)[0])...)
		}
	}
	return facts
}

// mountAccepts reports whether mount gets past an option, to fail on an image that
// does not exist.
func mountAccepts(t *testing.T, bin, option string) bool {
	cmd := exec.CommandContext(t.Context(), filepath.Join(bin, "inodefs"), "mount", "-f", "-o", option, "absent.img", ".")
	cmd.Dir = t.TempDir()
	output, err := cmd.CombinedOutput()
	return err != nil && cmd.ProcessState.ExitCode() == 1 && strings.Contains(string(output), "absent.img")
}
