//go:build linux

package main

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"text/tabwriter"
)

// A role is how a system's figures count.
type role string

const (
	product   role = "product"
	rival     role = "rival"     // what the product's lead is taken over
	reference role = "reference" // shown, but not a rival
)

// results are all that a run has measured. Less is better throughout.
type results struct {
	Machine string `json:"machine"`
	Rows    []*row `json:"rows"`
}

// A row is one quantity, measured on each system.
type row struct {
	Suite string  `json:"suite"`
	Name  string  `json:"name"`
	Unit  string  `json:"unit"`
	Cells []*cell `json:"cells"`
}

// A cell is one system's figures in a row, one for each round.
type cell struct {
	System  string    `json:"system"`
	Role    role      `json:"role"`
	Samples []float64 `json:"samples"`
}

// record adds a sample to a row of the suite under way.
func (b *bench) record(name, unit, system string, as role, sample float64) {
	r := b.results.row(b.suite, name)
	if r == nil {
		r = &row{Suite: b.suite, Name: name, Unit: unit}
		b.results.Rows = append(b.results.Rows, r)
	}
	c := r.cell(system)
	if c == nil {
		c = &cell{System: system, Role: as}
		r.Cells = append(r.Cells, c)
	}
	c.Samples = append(c.Samples, sample)
}

// recordRatio adds a row that is one row's medians over another's, if both exist.
func (b *bench) recordRatio(name, over, under string) {
	top, bottom := b.results.row(b.suite, over), b.results.row(b.suite, under)
	if top == nil || bottom == nil {
		return
	}
	for _, c := range top.Cells {
		b.record(name, "times", c.System, reference, c.median()/bottom.cell(c.System).median())
	}
}

func (res *results) row(suite, name string) *row {
	return find(res.Rows, func(r *row) bool { return r.Suite == suite && r.Name == name })
}

func (r *row) cell(system string) *cell {
	return find(r.Cells, func(c *cell) bool { return c.System == system })
}

func find[T any](list []*T, match func(*T) bool) *T {
	if i := slices.IndexFunc(list, match); i >= 0 {
		return list[i]
	}
	return nil
}

func (c *cell) median() float64 {
	sorted := slices.Sorted(slices.Values(c.Samples))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// lead is the best rival's figure over the product's, if the row has both.
func (r *row) lead() (float64, bool) {
	ours, best := 0.0, math.Inf(1)
	for _, c := range r.Cells {
		switch c.Role {
		case product:
			ours = c.median()
		case rival:
			best = min(best, c.median())
		}
	}
	return best / ours, ours > 0 && !math.IsInf(best, 1)
}

// suite returns a suite's rows, and the systems in them in order of appearance.
func (res *results) suite(name string) (rows []*row, systems []string) {
	for _, r := range res.Rows {
		if r.Suite != name {
			continue
		}
		rows = append(rows, r)
		for _, c := range r.Cells {
			if !slices.Contains(systems, c.System) {
				systems = append(systems, c.System)
			}
		}
	}
	return rows, systems
}

// print writes a suite's medians as a Markdown table.
func (res *results) print(w io.Writer, suite string) {
	rows, systems := res.suite(suite)
	table := tabwriter.NewWriter(w, 0, 0, 1, ' ', 0)
	line := func(cells ...string) { fmt.Fprintf(table, "| %s\t|\n", strings.Join(cells, "\t| ")) }

	fmt.Fprintln(w)
	line(slices.Concat([]string{suite}, systems, []string{"lead"})...)
	line(slices.Repeat([]string{"---"}, len(systems)+2)...)
	logSum, leads, least := 0.0, 0, math.Inf(1)
	for _, r := range rows {
		cells := make([]string, len(systems)+2)
		cells[0] = r.Name
		for _, c := range r.Cells {
			cells[1+slices.Index(systems, c.System)] = figure(c.median()) + " " + r.Unit
		}
		if lead, ok := r.lead(); ok {
			cells[len(cells)-1] = fmt.Sprintf("%.2f", lead)
			logSum, leads, least = logSum+math.Log(lead), leads+1, min(least, lead)
		}
		line(cells...)
	}
	_ = table.Flush() // a terminal or a pipe
	if leads > 1 {
		fmt.Fprintf(w, "\nlead over the best rival: geometric mean %.2f, least %.2f\n", math.Exp(logSum/float64(leads)), least)
	}
}

// figure writes a number with about three significant digits.
func figure(x float64) string {
	decimals := 0
	for bound := 100.0; x < bound && decimals < 3; bound /= 10 {
		decimals++
	}
	return fmt.Sprintf("%.*f", decimals, x)
}

func (res *results) save(path string) error {
	text, err := json.MarshalIndent(res, "", "\t")
	if err != nil {
		return err
	}
	return os.WriteFile(path, append(text, '\n'), 0o666)
}

func loadResults(path string) (*results, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var res results
	if err := json.Unmarshal(text, &res); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return &res, nil
}

func describeMachine() string {
	return fmt.Sprintf("%d cores of %s, Linux %s", runtime.NumCPU(),
		procField("/proc/cpuinfo", `model name\s*: (.*)`), procField("/proc/sys/kernel/osrelease", `(\d+\.\d+)`))
}

// procField returns what a pattern's group first matches in a file.
func procField(path, pattern string) string {
	text, _ := os.ReadFile(path) // then nothing matches
	if match := regexp.MustCompile(pattern).FindSubmatch(text); match != nil {
		return string(match[1])
	}
	return "unknown"
}
