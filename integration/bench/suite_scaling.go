//go:build linux

package main

func init() { suites = append(suites, suite{"scaling", false, measureScaling}) }

// measureScaling shows how time grows with files, bytes and fragmentation.
func measureScaling(b *bench) error {
	const (
		few, many     = "20,000 files in one directory", "200,000 files in one directory"
		short, long   = "write 256 MiB", "write 2,560 MiB"
		before, after = "read 512 MiB", "read it after 20,000 overwrites"
	)
	fill := func(name string, files int) sequence {
		t := tree{"flat", 1, files, 0}
		return sequence{{name, untilDurable, t.create}, {run: t.stat}}
	}
	write := func(name string, size int) sequence {
		f := file{name: "large", size: size}
		return sequence{{name, untilDurable, f.write}, {run: f.read}}
	}
	db := newDatabase(512*mib, 20_000)

	err := b.race([]system{b.product()},
		fill(few, 20_000), fill(many, 200_000), write(short, 256*mib), write(long, 2560*mib),
		sequence{{run: db.write}, {before, fromCache, db.read}, {run: db.overwrite}, {after, fromCache, db.readOverwritten}})
	b.recordRatio("ten times the files", many, few)
	b.recordRatio("ten times the bytes", long, short)
	b.recordRatio("fragmented against fresh", after, before)
	return err
}
