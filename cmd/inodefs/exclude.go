package main

import (
	"errors"
	"path"
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

// An excludeFlag holds the patterns of --exclude, which are read as rsync reads them.
type excludeFlag []pattern

// A pattern matches the last names of a path.
type pattern struct {
	names    []string // each for path.Match
	anchored bool     // they must be all of the path below the top
	dirsOnly bool
}

func (e *excludeFlag) register(cmd *cobra.Command) {
	cmd.Flags().Var(e, "exclude", "leave out what matches PATTERN, such as '*.o', .git or /build; may be repeated")
}

func (*excludeFlag) Type() string   { return "PATTERN" }
func (*excludeFlag) String() string { return "" }

func (e *excludeFlag) Set(text string) error {
	p := pattern{anchored: strings.HasPrefix(text, "/") || strings.HasPrefix(text, "./"), dirsOnly: strings.HasSuffix(text, "/")}
	for name := range strings.SplitSeq(strings.TrimPrefix(text, "**/"), "/") {
		if name != "" && name != "." {
			p.names = append(p.names, strings.ReplaceAll(name, "[!", "[^"))
		}
	}
	if len(p.names) == 0 {
		return errors.New("a pattern needs a name")
	}
	for i, name := range p.names {
		if _, err := path.Match(name, ""); err != nil {
			return errors.New(`a [ or a \ is left open`)
		}
		if name == "**" && i < len(p.names)-1 {
			return errors.New("** works only at the beginning or the end")
		}
	}
	*e = append(*e, p)
	return nil
}

func (p pattern) ends(names []string) bool {
	return len(names) >= len(p.names) && slices.EqualFunc(p.names, names[len(names)-len(p.names):], func(pattern, name string) bool {
		matched, _ := path.Match(pattern, name) // Set has vetted it
		return matched
	})
}

// below returns the transfer.Options.Exclude of the source at top.
func (e excludeFlag) below(top string) func(string, bool) bool {
	if len(e) == 0 {
		return nil
	}
	return func(below string, isDir bool) bool {
		depth := strings.Count(below, "/") + 1
		names := strings.Split(strings.TrimPrefix(path.Join(top, below), "/"), "/")
		return slices.ContainsFunc(e, func(p pattern) bool {
			return (isDir || !p.dirsOnly) && (!p.anchored || len(p.names) == depth) && p.ends(names)
		})
	}
}

// picksTop reports whether a source is itself left out. One that stands for a
// directory's contents never is.
func (e excludeFlag) picksTop(top string, isDir bool) bool {
	names := strings.Split(strings.Trim(top, "/"), "/")
	return hasOwnName(top) && slices.ContainsFunc(e, func(p pattern) bool {
		return (isDir || !p.dirsOnly) && !p.anchored && p.ends(names)
	})
}

// hasOwnName reports whether a source's copy takes the last name of its path.
func hasOwnName(top string) bool { return !slices.Contains([]string{"/", ".", ".."}, path.Base(top)) }
