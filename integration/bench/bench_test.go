//go:build linux

package main

import (
	"encoding/xml"
	"path/filepath"
	"strings"
	"testing"
)

func sampleRun() *bench {
	b := &bench{suite: mountsSuite}
	for _, sample := range []float64{9, 1, 2} {
		b.record("a & b", "s", "ours", product, sample)
	}
	b.record("a & b", "s", "slow", rival, 32)
	b.record("a & b", "s", "quick", rival, 16)
	b.record("a & b", "s", "kernel", reference, 0.1)
	b.record("c", "s", "ours", product, 2)
	b.record("c", "s", "slow", rival, 1)
	return b
}

func TestLeadIsOverTheBestRivalsMedian(t *testing.T) {
	var table strings.Builder
	sampleRun().results.print(&table, mountsSuite)
	for _, want := range []string{"| 8.00 |", "| 0.50 |", "geometric mean 2.00, least 0.50"} {
		if !strings.Contains(table.String(), want) {
			t.Errorf("no %q in %s", want, &table)
		}
	}
}

func TestChartIsDrawnFromSavedResults(t *testing.T) {
	path := filepath.Join(t.TempDir(), "results.json")
	if err := sampleRun().results.save(path); err != nil {
		t.Fatal(err)
	}
	var svg strings.Builder
	if err := drawChart(&svg, path); err != nil {
		t.Fatal(err)
	}
	var chart struct {
		Texts []string `xml:"text"`
	}
	if err := xml.Unmarshal([]byte(svg.String()), &chart); err != nil {
		t.Fatal(err)
	}
	if got := strings.Join(chart.Texts, "|"); !strings.HasSuffix(got, "|a & b|2.00|32.0|16.0|c|2.00|1.00") {
		t.Fatalf("the chart says %s", got)
	}
}

func TestReadersNoticeWrongData(t *testing.T) {
	dir, db := t.TempDir(), newDatabase(2*mib, 100)
	for i, step := range []struct {
		run   func(string) error
		works bool
	}{
		{db.write, true}, {db.read, true}, {db.readAtRandom, false}, {db.readOverwritten, false},
		{db.overwrite, true}, {db.read, false}, {db.readAtRandom, true}, {db.readOverwritten, true},
		{file{name: db.name, size: 3 * mib}.read, false},
	} {
		if err := step.run(dir); (err == nil) != step.works {
			t.Fatalf("step %d: %v", i, err)
		}
	}
}
