//go:build linux

package main

// mountsSuite is everyday work on a mount. The chart shows it.
const mountsSuite = "mounts"

func init() { suites = append(suites, suite{mountsSuite, true, raceMounts}) }

func raceMounts(b *bench) error {
	source, err := goSource()
	if err != nil {
		return err
	}
	var (
		large   = file{name: "large", size: 512 * mib}
		log     = file{name: "log", size: 64 * mib}
		journal = file{name: "journal", size: 1000 * block}
		db      = newDatabase(256*mib, 20_000)
		small   = tree{"small", 100, 100, 3 * kib}
		flat    = tree{"flat", 1, 20_000, 0}
		each    = tree{"writer", 20, 100, 16 * kib}
	)
	return b.race(b.usable(b.product(), fuse2fs, ntfs3g, b.productWith("-o writeback", reference, "writeback"), loopExt4),
		sequence{{"write 512 MiB", untilDurable, large.write}, {"read 512 MiB", fromCache, large.read}},
		sequence{{"append 64 MiB by 4 KiB", untilDurable, log.append}, {run: log.read}},
		sequence{{run: db.write}, {"20,000 random writes", untilDurable, db.overwrite}, {"20,000 random reads", fromCache, db.readAtRandom}},
		sequence{{"1,000 appends with fsync", untilDurable, journal.syncEach}, {run: journal.read}},
		sequence{
			{"create 10,000 files", untilDurable, small.create},
			{"stat 10,000 files", fromCache, small.stat},
			{"read 10,000 files", fromCache, small.read},
			{"delete 10,000 files", untilDurable, small.remove},
		},
		sequence{{"20,000 in one directory", untilDurable, flat.create}, {run: flat.stat}},
		sequence{
			{"cp -a Go's source", untilDurable, func(dir string) error { return execute("cp", "-a", source, dir) }},
			{"diff -r Go's source", fromCache, func(dir string) error { return execute("diff", "-r", source, dir+"/src") }},
		},
		sequence{{"4 writers, 8,000 files", untilDurable, each.inParallel(4, tree.create)}, {run: each.inParallel(4, tree.read)}},
	)
}
