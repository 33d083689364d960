//go:build linux

package main

import (
	"fmt"
	"slices"
)

// A workload is one timed use of a fresh mount. One with no name is not timed.
type workload struct {
	name   string
	method method
	run    func(dir string) error
}

// A method is how a workload is timed.
type method int

const (
	fromCache    method = iota // with the image in the host's cache
	fromDisk                   // with the image dropped from it
	untilDurable               // from the cache, and through the unmount and a sync
)

// A sequence is workloads that follow each other on one new image.
type sequence []workload

// imageSize is the size of a sequence's image.
const imageSize = 4 * gib

// race runs each sequence that is wanted on each system, in turns.
func (b *bench) race(systems []system, sequences ...sequence) error {
	for _, seq := range sequences {
		if !slices.ContainsFunc(seq, func(w workload) bool { return w.name != "" && b.only.MatchString(w.name) }) {
			continue
		}
		for range b.rounds {
			for _, s := range systems {
				if err := b.withVolume(s, imageSize, func(v *volume) error { return b.time(v, seq) }); err != nil {
					return fmt.Errorf("%s: %w", s.name, err)
				}
			}
		}
	}
	return nil
}

func (b *bench) time(v *volume, seq sequence) error {
	for _, w := range seq {
		if v.prepare != nil {
			if err := v.prepare(v.image); err != nil {
				return err
			}
		}
		if w.method == fromDisk {
			if err := dropFromCache(v.image); err != nil {
				return err
			}
		}
		took, err := v.mounted(w.run)
		switch {
		case err != nil:
			return err
		case w.name == "":
		case w.method == untilDurable:
			b.record(w.name, "s", v.name, v.role, took.durable.Seconds())
		default:
			b.record(w.name, "s", v.name, v.role, took.worked.Seconds())
		}
	}
	return nil
}
