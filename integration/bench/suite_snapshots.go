//go:build linux

package main

import (
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/fsys"
)

func init() { suites = append(suites, suite{"snapshots", false, measureSnapshots}) }

func measureSnapshots(b *bench) error {
	for _, measure := range []func() error{b.measureMaking, b.measureWritingOver, b.measureOldest, b.measureDeleting, b.measureBackup} {
		if err := measure(); err != nil {
			return err
		}
	}
	return nil
}

// timed records how long the product takes over some work.
func (b *bench) timed(name string, work func() error) error {
	began := time.Now()
	err := work()
	b.record(name, "s", "inodefs", product, time.Since(began).Seconds())
	return err
}

// measureMaking times the command, which also opens and closes the image.
func (b *bench) measureMaking() error {
	const few, many = "snapshot 1,000 files", "snapshot a million files"
	if !b.only.MatchString(many) {
		return nil
	}
	err := b.withVolume(b.product(), millionImageSize, func(small *volume) error {
		return b.withVolume(b.product(), millionImageSize, func(large *volume) error {
			err := errors.Join(withEngine(small.image, tree{"few", 1, 1000, 0}.createIn), withEngine(large.image, million.createIn))
			for round := 0; round < 3*b.rounds && err == nil; round++ {
				err = errors.Join(b.makeOne(few, small.image), b.makeOne(many, large.image))
			}
			return err
		})
	})
	b.recordRatio("a thousand times the files", many, few)
	return err
}

func (b *bench) makeOne(row, image string) error {
	if err := b.timed(row, func() error { return execute(b.inodefs, "snapshot", "create", image, "s") }); err != nil {
		return err
	}
	return withEngine(image, func(e *fsys.Engine) error {
		usage, err := e.StatFS()
		b.record(row+": space", "KiB", "inodefs", product, float64(usage.SnapshotBlocks*block/kib))
		return errors.Join(err, e.DeleteSnapshot("s"))
	})
}

// measureWritingOver races the workloads that write with and without a snapshot that
// was made just before each.
func (b *bench) measureWritingOver() error {
	plain, fresh := b.productWith("no snapshot", rival, "defaults"), b.product()
	count := 0
	fresh.prepare = func(image string) error {
		count++
		return execute(b.inodefs, "snapshot", "create", image, fmt.Sprint(count))
	}
	var (
		large   = file{name: "large", size: 512 * mib}
		log     = file{name: "log", size: 64 * mib}
		journal = file{name: "journal", size: 1000 * block}
		db      = newDatabase(256*mib, 20_000)
		small   = tree{"small", 100, 100, 3 * kib}
	)
	return b.race([]system{fresh, plain},
		sequence{{"write 512 MiB", untilDurable, large.write}, {run: large.read}},
		sequence{{"append 64 MiB by 4 KiB", untilDurable, log.append}, {run: log.read}},
		sequence{{run: db.write}, {"20,000 random writes", untilDurable, db.overwrite}, {run: db.readOverwritten}},
		sequence{{"1,000 appends with fsync", untilDurable, journal.syncEach}, {run: journal.read}},
		sequence{{"create 10,000 files", untilDurable, small.create}, {run: small.read}, {"delete 10,000 files", untilDurable, small.remove}},
	)
}

// measureOldest reads the first of 100 snapshots, between which every file has been
// changed, and the same files on a volume with none.
func (b *bench) measureOldest() error {
	large, small := file{name: "large", size: 512 * mib}, tree{"small", 100, 100, 3 * kib}
	const readLarge, readSmall = "the oldest of 100: read 512 MiB", "the oldest of 100: read 10,000 files"
	if !b.only.MatchString(readLarge) {
		return nil
	}
	fill := func(dir string) error { return errors.Join(large.write(dir), small.create(dir)) }
	return b.withVolume(b.productWith("no snapshot", rival, "defaults"), imageSize, func(plain *volume) error {
		return b.withVolume(b.product(), imageSize, func(old *volume) error {
			_, err := plain.mounted(fill)
			if err == nil {
				_, err = old.mounted(fill)
			}
			for i := 0; i < small.dirs && err == nil; i++ {
				err = withEngine(old.image, func(e *fsys.Engine) error { return age(e, i, large, small) })
			}
			old.system = b.productWith("inodefs", product, "snapshot=0")
			reads := sequence{{readLarge, fromCache, large.read}, {readSmall, fromCache, small.read}}
			for round := 0; round < b.rounds && err == nil; round++ {
				err = errors.Join(b.time(old, reads), b.time(plain, reads))
			}
			return err
		})
	})
}

// age makes a snapshot, and then changes one directory of a tree and a part of a file.
func age(e *fsys.Engine, i int, large file, small tree) error {
	if _, err := e.CreateSnapshot(fmt.Sprint(i)); err != nil {
		return err
	}
	root := fsys.NewFS(e)
	f, err := root.OpenFile(large.name, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = f.WriteAt(make([]byte, mib), int64(i*large.size/small.dirs))
	return errors.Join(err, f.Close(), root.RemoveAll(small.dirName(i)))
}

// measureDeleting deletes a snapshot that alone has some files, beside 200,000 others.
func (b *bench) measureDeleting() error {
	const few, many = "delete a snapshot of 20,000 removed files", "delete a snapshot of 200,000 removed files"
	if !b.only.MatchString(many) {
		return nil
	}
	one := func(e *fsys.Engine, row string, gone tree) error {
		if err := gone.createIn(e); err != nil {
			return err
		}
		_, err := e.CreateSnapshot("s")
		if err = errors.Join(err, fsys.NewFS(e).RemoveAll(gone.name), e.Sync()); err != nil {
			return err
		}
		return b.timed(row, func() error { return e.DeleteSnapshot("s") })
	}
	err := b.withVolume(b.product(), imageSize, func(v *volume) error {
		return withEngine(v.image, func(e *fsys.Engine) error {
			err := tree{"kept", 200, 1000, 0}.createIn(e)
			for round := 0; round < b.rounds && err == nil; round++ {
				err = errors.Join(one(e, few, tree{"gone", 20, 1000, 0}), one(e, many, tree{"gone", 200, 1000, 0}))
			}
			return err
		})
	})
	b.recordRatio("ten times what it holds", many, few)
	return err
}

// measureBackup copies an image that has Go's source and a large file, until the copy
// is durable.
func (b *bench) measureBackup() error {
	const idle, live = "back up an idle image", "back up a mounted image"
	source, err := goSource()
	if err != nil || !b.only.MatchString(idle) {
		return err
	}
	return b.withVolume(b.product(), imageSize, func(v *volume) error {
		_, err := v.mounted(func(dir string) error {
			return errors.Join(file{name: "large", size: 512 * mib}.write(dir), execute("cp", "-a", source, dir))
		})
		copied := v.image + ".copy"
		timeCopy := func(row, name string, as role, argv ...string) error {
			unix.Sync()
			began := time.Now()
			err := errors.Join(execute(append(argv, v.image, copied)...), syncFile(copied))
			b.record(row, "s", name, as, time.Since(began).Seconds())
			if err == nil && as == product {
				err = execute(b.inodefs, "check", "--data", copied)
			}
			return errors.Join(err, os.Remove(copied))
		}
		for round := 0; round < b.rounds && err == nil; round++ {
			for _, row := range [...]string{idle, live} {
				err = errors.Join(err, timeCopy(row, "cp of the idle image", rival, "cp", "--sparse=always", "--reflink=never"))
			}
			_, mountErr := v.mounted(func(string) error { return timeCopy(live, "inodefs", product, b.inodefs, "backup") })
			err = errors.Join(err, mountErr, timeCopy(idle, "inodefs", product, b.inodefs, "backup"))
		}
		return err
	})
}
