package claim

import (
	"errors"
	"syscall"
	"testing"
	"time"

	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/disk/layout"
)

func TestAReaderRefusesALiveClaim(t *testing.T) {
	eachPair(t, func(v volume, writer, reader *path) {
		v.acquire(writer, "serving")
		_, err := Watch(reader, v.sb)
		v.wantBusy(err, "serving")
	})
}

func TestAReaderAcceptsADeadClaimAndWritesNothing(t *testing.T) {
	eachPair(t, func(v volume, writer, reader *path) {
		v.abandon(writer)
		w, err := Watch(reader, v.sb)
		v.must(err)
		if err := write(w); !errors.Is(err, syscall.EROFS) || !w.Info().ReadOnly {
			v.Errorf("write: %v", err)
		}
		v.must(errors.Join(read(w), w.Flush(), w.Close()))
		if n := reader.count(disktest.Write) + reader.count(disktest.Flush); n != 0 {
			v.Errorf("%d writes and flushes", n)
		}
	})
}

func TestAReaderUnderTheDeadWritersLockPaysOneRead(t *testing.T) {
	withVolume(t, func(v volume) {
		v.abandon(v.path("a"))
		p := v.path("a")
		v.takes(0, 0, func() {
			w, err := Watch(p, v.sb)
			v.must(err)
			v.must(read(w))
		})
		if n := p.count(disktest.Read); n != 2 {
			v.Errorf("%d reads", n)
		}
	})
}

func TestAReaderWithNoLockGoesStaleOnceAWriterHasCome(t *testing.T) {
	for name, come := range map[string]func(v volume){
		"with a lock": func(v volume) { v.acquire(v.path("a"), "") },
		"with none":   func(v volume) { v.acquire(v.path(""), "") },
		"and gone": func(v volume) {
			g := v.acquire(v.path("a"), "")
			v.poke(v.sb.EncodeJournalHeads(layout.JournalHead{Sequence: 2}), v.sb.Journal.Start.Offset())
			v.must(g.Close())
		},
	} {
		withVolume(t, func(v volume) {
			w, err := Watch(v.path(""), v.sb)
			v.must(err)
			v.must(read(w))
			come(v)
			for range 2 {
				if err := read(w); !errors.Is(err, syscall.ESTALE) {
					v.Errorf("%s: got %v", name, err)
				}
				time.Sleep(time.Minute)
			}
		})
	}
}
