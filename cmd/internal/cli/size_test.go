package cli

import (
	"math"
	"testing"
)

func TestSizesAreReadAsPeopleTypeThem(t *testing.T) {
	for text, want := range map[string]int64{
		"0": 0, "4096": 4096, "010": 10, "512B": 512, "1k": 1024,
		"64M": 64 << 20, "64m": 64 << 20, "64MiB": 64 << 20, "64Mi": 64 << 20, "64 mib": 64 << 20,
		"64MB": 64_000_000, "1.5G": 3 << 29, ".5K": 512, "1.1K": 1126, "16T": 16 << 40,
		"9223372036854775807": math.MaxInt64,
	} {
		if got, err := ParseSize(text); got != want || err != nil {
			t.Errorf("ParseSize(%q) = %d, %v; want %d", text, got, err, want)
		}
	}
	for _, text := range []string{"", "M", "-1M", "+1M", "1.5", "1,5G", "1e3", "0x10", "1MM", "1iB", "12Q", "8E", "NaN"} {
		if got, err := ParseSize(text); err == nil {
			t.Errorf("ParseSize(%q) = %d; want an error", text, got)
		}
	}
}

func TestSizesAreWrittenInTheLargestUnit(t *testing.T) {
	for size, want := range map[int64]string{
		0: "0 B", 1023: "1023 B", 1024: "1 KiB", 1<<20 - 1: "1 MiB", 3 << 29: "1.5 GiB", math.MaxInt64: "8 EiB",
	} {
		if got := FormatSize(size); got != want {
			t.Errorf("FormatSize(%d) = %q, want %q", size, got, want)
		}
	}
}
