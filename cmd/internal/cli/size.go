package cli

import (
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"
)

const sizeLetters = "KMGTPE"

var sizePattern = regexp.MustCompile(`^(\d+\.?\d*|\.\d+) ?(?:([` + sizeLetters + `])(I|IB|B)?|B)?$`)

// ParseSize reads a number of bytes as truncate(1) does, in either case and
// with fractions: 64M and 64MiB are binary, and 64MB is decimal.
func ParseSize(s string) (int64, error) {
	match := sizePattern.FindStringSubmatch(strings.ToUpper(strings.TrimSpace(s)))
	if match == nil {
		return 0, fmt.Errorf("%q is not a size; write it like 4096, 64M or 1.5G", s)
	}
	size, _ := new(big.Rat).SetString(match[1]) // the pattern admits only numbers
	base := big.NewRat(1024, 1)
	if match[3] == "B" {
		base = big.NewRat(1000, 1)
	}
	if match[2] != "" {
		for range strings.Index(sizeLetters, match[2]) + 1 {
			size.Mul(size, base)
		}
	} else if !size.IsInt() {
		return 0, fmt.Errorf("%q is not a whole number of bytes; add a unit, as in 1.5G", s)
	}
	bytes := new(big.Int).Quo(size.Num(), size.Denom())
	if !bytes.IsInt64() {
		return 0, fmt.Errorf("%q is too large: a size must be under 8E", s)
	}
	return bytes.Int64(), nil
}

// FormatSize writes a number of bytes for people, as in "1.5 GiB".
func FormatSize(bytes int64) string {
	if bytes < 1024 {
		return fmt.Sprintf("%d B", bytes)
	}
	size, letter := float64(bytes)/1024, 0
	for ; size >= 1023.95; letter++ {
		size /= 1024
	}
	return fmt.Sprintf("%s %ciB", strings.TrimSuffix(fmt.Sprintf("%.1f", size), ".0"), sizeLetters[letter])
}

// Size is a flag that holds a number of bytes, read by ParseSize.
type Size int64

// Set implements pflag.Value.
func (s *Size) Set(text string) error {
	bytes, err := ParseSize(text)
	*s = Size(bytes)
	return err
}

// String implements pflag.Value.
func (s *Size) String() string { return strconv.FormatInt(int64(*s), 10) }

// Type implements pflag.Value.
func (*Size) Type() string { return "SIZE" }
