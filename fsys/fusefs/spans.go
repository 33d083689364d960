//go:build linux

package fusefs

import (
	"iter"
	"math"
	"slices"
	"sort"
)

// A span is a range of a file's bytes.
type span struct{ from, to int64 }

var wholeFile = span{0, math.MaxInt64}

func (s span) size() int64 { return s.to - s.from }

// spans are in order, and apart from each other. They are never changed in place.
type spans []span

// maxSpans bounds their number. Past it, a new one is stretched to meet a neighbour.
const maxSpans = 1024

// with returns spans that cover ss and s.
func (ss spans) with(s span) spans {
	first := sort.Search(len(ss), func(i int) bool { return ss[i].to >= s.from })
	limit := sort.Search(len(ss), func(i int) bool { return ss[i].from > s.to })
	if first == limit && len(ss) >= maxSpans {
		if limit == len(ss) || first > 0 && s.from-ss[first-1].to < ss[limit].from-s.to {
			first--
		} else {
			limit++
		}
	}
	if first < limit {
		s = span{min(s.from, ss[first].from), max(s.to, ss[limit-1].to)}
	}
	return slices.Concat(ss[:first], spans{s}, ss[limit:])
}

// divide yields the parts of a range in order, each with whether ss cover it.
func (ss spans) divide(s span) iter.Seq2[span, bool] {
	return func(yield func(span, bool) bool) {
		rest := ss[sort.Search(len(ss), func(i int) bool { return ss[i].to > s.from }):]
		for s.size() > 0 {
			part, covered := s, len(rest) > 0 && rest[0].from <= s.from
			if covered {
				part.to, rest = min(s.to, rest[0].to), rest[1:]
			} else if len(rest) > 0 {
				part.to = min(s.to, rest[0].from)
			}
			if !yield(part, covered) {
				return
			}
			s.from = part.to
		}
	}
}

// without returns the parts of ss that gone do not cover.
func (ss spans) without(gone spans) (rest spans) {
	for _, s := range ss {
		for part, covered := range gone.divide(s) {
			if !covered {
				rest = append(rest, part)
			}
		}
	}
	return rest
}

func (ss spans) size() (total int64) {
	for _, s := range ss {
		total += s.size()
	}
	return total
}
