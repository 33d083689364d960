//go:build linux

package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

func init() { suites = append(suites, suite{"build", true, raceBuilds}) }

// raceBuilds times making an image of Go's source, with the source in the host's
// cache. Both programs flush the image before they end. inodefs is left to find
// a size, which costs it one more walk of the tree.
func raceBuilds(b *bench) error {
	source, err := goSource()
	if err != nil || !have("the build suite", "mke2fs") {
		return err
	}
	image := filepath.Join(b.scratch, "built")
	builders := []struct {
		name string
		role role
		argv []string
	}{
		{"inodefs", product, []string{b.inodefs, "mkfs", image, "--from", source}},
		{"mke2fs -d", rival, []string{"mke2fs", "-q", "-t", "ext4", "-d", source, image, "512M"}},
	}
	// Round 0 warms the cache, and checks the result.
	for round := range b.rounds + 1 {
		for _, builder := range builders {
			unix.Sync()
			began := time.Now()
			if err := execute(builder.argv...); err != nil {
				return err
			}
			if round > 0 {
				b.record("an image of Go's source", "s", builder.name, builder.role, time.Since(began).Seconds())
			} else if builder.role == product {
				if err := b.checkBuilt(image, source); err != nil {
					return fmt.Errorf("the image differs from its source: %w", err)
				}
			}
			if err := os.Remove(image); err != nil {
				return err
			}
		}
	}
	return nil
}

// checkBuilt compares by way of a copy, in which a toolchain's read-only
// directories are then made writable so that it can be removed.
func (b *bench) checkBuilt(image, source string) error {
	copied := image + ".copy"
	return errors.Join(
		execute(b.inodefs, "get", image, "/", copied),
		execute("diff", "-r", source, copied),
		execute("chmod", "-R", "u+w", copied),
		os.RemoveAll(copied))
}
