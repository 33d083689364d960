//go:build linux

package main

import (
	"fmt"
	"os"
	"slices"
)

// A system is a filesystem that can be kept in an image file.
type system struct {
	name string
	role role

	// format is the command that, given the image as a last argument, formats it.
	format []string

	// mount returns a command that mounts, and stays until its daemon has ended.
	mount func(image, dir string) []string

	// prepare, if set, is done to the image before each workload, and is not timed.
	prepare func(image string) error
}

// product returns inodefs with the default options.
func (b *bench) product() system { return b.productWith("inodefs", product, "defaults") }

func (b *bench) productWith(name string, as role, options string) system {
	return system{name: name, role: as, format: []string{b.inodefs, "mkfs"}, mount: func(image, dir string) []string {
		return []string{b.inodefs, "mount", "--foreground", "-o", options, image, dir}
	}}
}

// The peers. fuse2fs does not write a journal, so its image has none.
var (
	fuse2fs = system{name: "fuse2fs", role: rival, format: []string{"mkfs.ext4", "-qF", "-O", "^has_journal"}, mount: func(image, dir string) []string {
		return []string{"fuse2fs", image, dir, "-f", "-o", "big_writes,fakeroot"}
	}}
	ntfs3g = system{name: "ntfs-3g", role: rival, format: []string{"mkntfs", "-FQq"}, mount: func(image, dir string) []string {
		return []string{"lowntfs-3g", "-o", "no_detach,big_writes", image, dir}
	}}
	loopExt4 = system{name: "kernel ext4", role: reference, format: []string{"mkfs.ext4", "-qF"}, mount: func(image, dir string) []string {
		return []string{"mount", "-o", "loop", image, dir}
	}}
)

// usable returns those of the systems that are wanted and can run here.
func (b *bench) usable(systems ...system) []system {
	return slices.DeleteFunc(systems, func(s system) bool {
		if len(b.systems) > 0 && !slices.Contains(b.systems, s.name) {
			return true
		}
		if os.Geteuid() != 0 && (s.name == loopExt4.name || s.name == ntfs3g.name) {
			fmt.Fprintf(os.Stderr, "bench: leaving out %s, which needs root\n", s.name)
			return true
		}
		return !have(s.name, s.format[0], s.mount("", "")[0])
	})
}
