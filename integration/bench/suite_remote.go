//go:build linux

package main

func init() { suites = append(suites, suite{"remote", true, raceRemote}) }

// raceRemote times an image behind nbdkit, on a Unix socket. Its rival is the
// same image as a file, so its lead is the share of the local speed.
func raceRemote(b *bench) error {
	remote := b.product()
	remote.name = "over nbdkit"
	remote.mount = func(image, dir string) []string {
		return []string{
			"env", "inodefs=" + b.inodefs, "dir=" + dir,
			"nbdkit", "--unix", "-", "file", image, "--run", `"$inodefs" mount --foreground "$uri" "$dir"`,
		}
	}
	if !have(remote.name, "nbdkit") {
		return nil
	}
	large := file{name: "large", size: 512 * mib}
	return b.race(b.usable(remote, b.productWith("local", rival, "defaults")), sequence{
		{"write 512 MiB", untilDurable, large.write},
		{"read 512 MiB", fromCache, large.read},
		{"read 512 MiB from the disk", fromDisk, large.read},
	})
}
