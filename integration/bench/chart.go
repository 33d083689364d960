//go:build linux

package main

import (
	"bufio"
	"fmt"
	"html"
	"io"
	"slices"
)

// The chart's measures, in pixels. It has a panel for each row, in columns.
const (
	margin      = 16
	columns     = 3
	panelWidth  = 270
	longestBar  = 200
	barHeight   = 11
	barPitch    = 13
	titleHeight = 16
	panelGap    = 12
	headHeight  = 44
)

// barColours are the product's and then the rivals', which recede.
var barColours = []string{"#0969da", "#6e7781", "#c2c8cf"}

// drawChart draws the product and its rivals in the mounts suite of a saved run.
// Each panel has its own scale, from zero to its slowest.
func drawChart(w io.Writer, path string) error {
	res, err := loadResults(path)
	if err != nil {
		return err
	}
	rows, _ := res.suite(mountsSuite)
	for _, r := range rows {
		r.Cells = slices.DeleteFunc(r.Cells, func(c *cell) bool { return c.Role == reference || len(c.Samples) == 0 })
	}
	if len(rows) == 0 || len(rows[0].Cells) < 2 {
		return fmt.Errorf("%s has no comparison from the %s suite", path, mountsSuite)
	}
	panelHeight := titleHeight + len(rows[0].Cells)*barPitch + panelGap
	width, height := 2*margin+columns*panelWidth, headHeight+(len(rows)+columns-1)/columns*panelHeight+2*margin

	svg := bufio.NewWriter(w)
	fmt.Fprintf(svg, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="11" fill="#1f2328">`+"\n", width, height)
	fmt.Fprintf(svg, "<title>Seconds for each workload</title>\n"+`<rect width="%d" height="%d" rx="6" fill="#fff"/>`+"\n", width, height)
	for i, c := range rows[0].Cells {
		drawBar(svg, margin+i*90, margin, barHeight, i, c.System)
	}
	drawText(svg, margin+panelWidth+30, margin, "normal", "Seconds; shorter is faster. "+res.Machine)
	for i, r := range rows {
		drawPanel(svg, margin+i%columns*panelWidth, headHeight+i/columns*panelHeight, r)
	}
	fmt.Fprintln(svg, "</svg>")
	return svg.Flush()
}

func drawPanel(svg io.Writer, x, y int, r *row) {
	slowest := 0.0
	for _, c := range r.Cells {
		slowest = max(slowest, c.median())
	}
	drawText(svg, x, y, "bold", r.Name)
	for i, c := range r.Cells {
		drawBar(svg, x, y+titleHeight+i*barPitch, max(1, int(longestBar*c.median()/slowest)), i, figure(c.median()))
	}
}

func drawBar(svg io.Writer, x, y, length, system int, label string) {
	fmt.Fprintf(svg, `<rect x="%d" y="%d" width="%d" height="%d" fill="%s"/>`, x, y, length, barHeight, barColours[min(system, len(barColours)-1)])
	drawText(svg, x+length+5, y, "normal", label)
}

// drawText sets text level with a bar whose top is at y.
func drawText(svg io.Writer, x, y int, weight, text string) {
	fmt.Fprintf(svg, `<text x="%d" y="%d" font-weight="%s">%s</text>`+"\n", x, y+barHeight-2, weight, html.EscapeString(text))
}
