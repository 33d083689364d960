package chs

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/disk"
)

func listen(t *testing.T) (l net.Listener, url string) {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = l.Close() })
	return l, "chs://" + l.Addr().String()
}

// serve returns the URL of a server, and a function that stops it.
func serve(t *testing.T, dev disk.Device, g Geometry) (url string, stop func()) {
	l, url := listen(t)
	s := newServer(t, dev, ServerOptions{Geometry: g})
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		if err := s.Serve(ctx, l); err != nil {
			t.Error(err)
		}
	})
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	return url, stop
}

// recite returns the URL of a server that gives each reply in turn, once it has
// read the number of lines that the reply has.
func recite(t *testing.T, replies ...string) string {
	l, url := listen(t)
	go func() {
		conn, err := l.Accept()
		if err != nil {
			return
		}
		defer func() { _ = conn.Close() }()
		in := bufio.NewReader(conn)
		for _, reply := range replies {
			for range strings.Count(reply, "\n") {
				_, _ = in.ReadString('\n')
			}
			_, _ = io.WriteString(conn, reply)
		}
		_, _ = io.Copy(io.Discard, in)
	}()
	return url
}

func open(t *testing.T, url string, opts Options) disk.Device {
	t.Helper()
	dev, err := Open(url, opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = dev.Close() })
	return dev
}

func TestWhatOneConnectionFlushesAnotherReads(t *testing.T) {
	const size = 501 * 7 * SectorSize
	url, _ := serve(t, disk.NewMemory(size), Geometry{501, 7})
	writer, reader := open(t, url, Options{}), open(t, url, Options{ReadOnly: true})
	if got := reader.Info(); got != (disk.Info{Name: url, Size: size, ReadOnly: true}) {
		t.Errorf("info: %+v", got)
	}
	source := rand.NewChaCha8([32]byte{1})
	rng, model := rand.New(source), make([]byte, size)
	for range 20 {
		off := rng.IntN(size)
		p := model[off:][:rng.IntN(size-off)>>rng.IntN(16)]
		_, _ = source.Read(p)
		if _, err := writer.WriteAt(p, int64(off)); err != nil {
			t.Fatal(err)
		}
	}
	if err := writer.Flush(); err != nil {
		t.Fatal(err)
	}
	got := make([]byte, size-2)
	if _, err := reader.ReadAt(got, 1); err != nil || !bytes.Equal(got, model[1:size-1]) {
		t.Errorf("the bytes differ; error %v", err)
	}
}

func TestRequestsArePipelined(t *testing.T) {
	dev := open(t, recite(t, "10 3\n", "Yes\n", "Yes\nYes\nYes\n", "Yes\n"), Options{})
	for i := range int64(3) { // none is answered until all are sent
		if _, err := dev.WriteAt(make([]byte, SectorSize), i*SectorSize); err != nil {
			t.Fatal(err)
		}
	}
	if err := dev.Flush(); err != nil {
		t.Error(err)
	}
}

func TestAReadFailsUnlessEverySectorComes(t *testing.T) {
	for _, second := range []string{"No\n", "Yes\n", "Yes 00\n", sector("zz"), strings.Repeat("0", 2*bufferSize) + "\n"} {
		dev := open(t, recite(t, "10 3\n", sector("11")+second), Options{ReadOnly: true})
		if _, err := dev.ReadAt(make([]byte, 2*SectorSize), 0); !errors.Is(err, syscall.EIO) {
			t.Errorf("%.20q: %v", second, err)
		}
	}
}

func TestARefusedSectorFailsTheFlush(t *testing.T) {
	dev := open(t, recite(t, "10 3\n", "Yes\n", "No\nYes\n", "Yes\n"), Options{})
	_, err := dev.WriteAt(make([]byte, 2*SectorSize), 0)
	if err := errors.Join(err, dev.Flush()); !errors.Is(err, syscall.EIO) {
		t.Error(err)
	}
}

func TestAStoppedServerFailsTheDevice(t *testing.T) {
	url, stop := serve(t, disk.NewMemory(1<<20), small)
	dev := open(t, url, Options{})
	stop()
	if err := dev.Flush(); !errors.Is(err, syscall.EIO) {
		t.Error(err)
	}
}

func TestWhatIsNotADiskIsRefused(t *testing.T) {
	for url, text := range map[string]string{
		"chs://127.0.0.1":           "expected chs://HOST:PORT",
		recite(t) + "/disk":         "expected chs://HOST:PORT",
		recite(t) + "?timeout=10ms": "did not answer in 10ms",
		recite(t, "220 ready\n"):    "not a disk server",
		recite(t, "1 2 3\n"):        "not a disk server",
		recite(t, "0 3\n"):          "at least one cylinder",
		recite(t, "10 3\n", "No\n"): "cannot flush",
	} {
		if _, err := Open(url, Options{}); err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("got %v, want %q", err, text)
		}
	}
}
