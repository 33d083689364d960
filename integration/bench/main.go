//go:build linux

// Bench times inodefs beside its peers, and draws the results.
//
// Systems take turns within each round, so only figures of one run compare. A
// workload starts on a fresh mount, as a rule with the image in the host's cache.
// One that writes is timed until its result is durable, and all data is verified.
//
// Each suite has a file of its own, which adds it to suites from init.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// A suite is a set of measurements that are asked for together.
type suite struct {
	name  string
	usual bool // whether it runs when none is named
	run   func(*bench) error
}

var suites []suite

// A bench is one run of the program.
type bench struct {
	inodefs string         // the program under test
	scratch string         // an empty directory, removed at the end
	rounds  int            // how often each figure is taken
	only    *regexp.Regexp // the rows that are wanted
	systems []string       // the systems that are wanted; all if empty
	suite   string         // the one under way
	results results
}

func main() {
	if err := start(); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func start() error {
	if image := os.Getenv(libraryVariable); image != "" {
		return fillAsLibrary(image)
	}
	var all, usual []string
	for _, s := range suites {
		if all = append(all, s.name); s.usual {
			usual = append(usual, s.name)
		}
	}
	b := &bench{only: regexp.MustCompile("")}
	flag.StringVar(&b.inodefs, "inodefs", "bin/inodefs", "the `program` to measure")
	flag.IntVar(&b.rounds, "rounds", 3, "how often to take each figure; the median counts")
	flag.TextVar(b.only, "only", b.only, "leave out sequences of workloads with no name that matches `regexp`")
	systems := flag.String("systems", "", "measure only these `systems`, separated by commas")
	names := flag.String("suites", strings.Join(usual, ","), "the `suites` to run, out of "+strings.Join(all, ","))
	output := flag.String("json", "", "write every sample to `file`")
	chart := flag.String("chart", "", "measure nothing, and print an SVG chart of this `file` from -json")
	flag.Parse()
	b.systems = strings.FieldsFunc(*systems, func(r rune) bool { return r == ',' })

	switch {
	case flag.NArg() > 0:
		return fmt.Errorf("unexpected argument %q", flag.Arg(0))
	case b.rounds < 1:
		return errors.New("-rounds must be at least 1")
	case *chart != "":
		return drawChart(os.Stdout, *chart)
	}
	var chosen []suite
	for name := range strings.SplitSeq(*names, ",") {
		i := slices.Index(all, name)
		if i < 0 {
			return fmt.Errorf("no suite is called %q; there are %s", name, strings.Join(all, ", "))
		}
		chosen = append(chosen, suites[i])
	}
	if err := b.run(chosen); err != nil || *output == "" {
		return err
	}
	return b.results.save(*output)
}

func (b *bench) run(chosen []suite) (err error) {
	if b.inodefs, err = filepath.Abs(b.inodefs); err != nil {
		return err
	}
	if b.scratch, err = os.MkdirTemp("", "inodefs-bench"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(b.scratch)) }()

	b.results.Machine = describeMachine()
	fmt.Println(b.results.Machine)
	for _, s := range chosen {
		b.suite = s.name
		if err := s.run(b); err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
		b.results.print(os.Stdout, s.name)
	}
	return nil
}

// have reports whether the programs are installed, and says so if one is not.
func have(what string, programs ...string) bool {
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			fmt.Fprintf(os.Stderr, "bench: leaving out %s, which needs %s\n", what, program)
			return false
		}
	}
	return true
}

// execute runs a program that must succeed.
func execute(argv ...string) error {
	if output, err := exec.Command(argv[0], argv[1:]...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w: %.500s", strings.Join(argv, " "), err, output)
	}
	return nil
}
