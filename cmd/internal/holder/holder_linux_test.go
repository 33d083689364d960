package holder

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/mkfs"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("%s: got error %v, want %v", what, got, want)
	}
}

// A fixture is a holder whose volume has one snapshot, "kept".
type fixture struct {
	*Server
	t    *testing.T
	path string
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{t: t, path: filepath.Join(t.TempDir(), "image")}
	dev, err := disk.OpenFile(f.path, disk.FileOptions{Create: true, Size: 32 << 20})
	must(t, err)
	must(t, mkfs.Format(dev, mkfs.Options{}))
	engine, err := fsys.Open(dev, fsys.Options{})
	must(t, err)
	_, err = engine.CreateSnapshot("kept")
	must(t, err)
	f.Server, err = Listen(f.open(true), Config{Name: "under test", Engine: engine})
	must(t, err)
	t.Cleanup(func() {
		_ = f.Close() // a test may have
		must(t, errors.Join(engine.Close(), dev.Close()))
	})
	return f
}

func (f *fixture) open(writable bool) *Image {
	image, err := Open(f.path, writable)
	must(f.t, err)
	f.t.Cleanup(func() { must(f.t, image.Close()) })
	return image
}

func (f *fixture) call(writable bool) *Client {
	c, err := Call(f.open(writable), Ticket{})
	must(f.t, err)
	f.t.Cleanup(func() { _ = c.Close() }) // a test may have
	return c
}

// connect returns a call that has been greeted, and has proved nothing.
func (f *fixture) connect() *Client {
	conn, err := net.DialUnix("unixpacket", &net.UnixAddr{Name: socketName(addresses.random())}, &net.UnixAddr{Name: socketName(f.address)})
	must(f.t, err)
	f.t.Cleanup(func() { must(f.t, conn.Close()) })
	c := &Client{conn: conn}
	_, _, err = c.await()
	must(f.t, err)
	return c
}

func TestADescriptorThatCannotReadTheImageGetsNothing(t *testing.T) {
	f := newFixture(t)
	other := filepath.Join(t.TempDir(), "other")
	must(t, os.WriteFile(other, nil, 0o600))
	open := func(path string, flags int) []int {
		fd, err := unix.Open(path, flags|unix.O_CLOEXEC, 0)
		must(t, err)
		t.Cleanup(func() { must(t, unix.Close(fd)) })
		return []int{fd}
	}
	for what, fds := range map[string][]int{
		"none":              nil,
		"only a path":       open(f.path, unix.O_PATH),
		"write-only":        open(f.path, unix.O_WRONLY),
		"append-only":       open(f.path, unix.O_RDWR|unix.O_APPEND),
		"for ioctls alone":  open(f.path, unix.O_ACCMODE),
		"of another file":   open(other, unix.O_RDWR),
		"of its own folder": open(filepath.Dir(f.path), unix.O_RDONLY),
	} {
		c := f.connect()
		must(t, send(c.conn, request{Op: opHello}, fds...))
		_, _, err := c.await()
		wantError(t, what, err, syscall.EACCES)
		_, err = c.ask(request{Op: opEnter})
		wantError(t, what+", and then a request", err, ErrGone)
	}
}

func TestAReaderMakesDeletesAndGrowsNothing(t *testing.T) {
	f := newFixture(t)
	size := f.Engine.Superblock().Blocks
	changes := func(c *Client) map[string]error {
		_, creating := c.CreateSnapshot("new")
		_, growing := c.Grow(Size{Bytes: 8 << 20, Relative: true})
		return map[string]error{"creating": creating, "growing": growing, "deleting": c.DeleteSnapshot("kept")}
	}
	want := func(name string, blocks uint64) {
		t.Helper()
		list, err := f.call(false).Snapshots()
		if got := f.Engine.Superblock().Blocks; err != nil || len(list) != 1 || list[0].Name != name || got != blocks {
			t.Fatalf("got snapshots %v (%v) and %d blocks", list, err, got)
		}
	}
	for what, err := range changes(f.call(false)) {
		wantError(t, what, err, syscall.EACCES)
	}
	want("kept", size)
	for what, err := range changes(f.call(true)) {
		wantError(t, what, err, nil)
	}
	want("new", size+2048)
}

func TestACallerOfAnotherPartitionGetsNothing(t *testing.T) {
	f := newFixture(t)
	_, err := Call(f.open(true), Ticket{Start: 1 << 20})
	wantError(t, "the call", err, syscall.EBUSY)

	c, err := dial(f.open(true), mark{f.address, true})
	must(t, err)
	_, err = c.OpenInstant()
	wantError(t, "reading with no ticket", err, syscall.EACCES)
	_, err = c.CreateSnapshot("new")
	wantError(t, "changing with no ticket", err, syscall.EACCES)
	must(t, c.Close())
}

// A stranger can have the holder's name in another network namespace.
func TestAnImpostorIsGivenNoDescriptor(t *testing.T) {
	f := newFixture(t)
	for what, prove := range map[string]func(caller string){
		"with no proof":               func(string) {},
		"that calls the holder first": func(string) { f.connect() },
		"that can only read the image": func(caller string) {
			at, err := proofFor(caller)
			wantError(t, "proving", errors.Join(err, setMark(f.open(false).file, mark{at: at})), nil)
		},
	} {
		address := mark{addresses.random(), true}
		listener, err := listen(socketName(address.at))
		must(t, err)
		image, result := f.open(true), make(chan error)
		go func() {
			_, err := dial(image, address)
			result <- err
		}()
		conn, err := listener.AcceptUnix()
		must(t, err)
		prove(conn.RemoteAddr().String())
		must(t, send(conn, reply{Version: version}))
		if _, fds, err := receive[request](conn); err == nil {
			t.Errorf("an impostor %s was sent a request with %d descriptors", what, len(fds))
		}
		must(t, errors.Join(conn.Close(), listener.Close()))
		wantError(t, what, <-result, errImpostor)
	}
}

func TestAReaderIsNeverTakenForTheWriter(t *testing.T) {
	f := newFixture(t)
	must(t, f.Close())
	reader, err := Listen(f.open(false), Config{Name: "a reader", Engine: f.Engine})
	must(t, err)
	_, err = Call(f.open(true), Ticket{})
	wantError(t, "the call", err, ErrNobody)
	if names := Names(f.path); len(names) != 1 || !strings.HasSuffix(names[0], "(a reader)") {
		t.Errorf("got names %q", names)
	}
	must(t, reader.Close())
}

func TestACallerCannotChangeTheHoldersMemory(t *testing.T) {
	_, fds, err := newFixture(t).call(true).exchange(request{Op: opInstant})
	must(t, err)
	defer closeAll(fds)
	_, err = unix.Mmap(fds[0], 0, laneSize, unix.PROT_WRITE, unix.MAP_SHARED)
	wantError(t, "mapping it to write", err, syscall.EPERM)
	wantError(t, "cutting it", unix.Ftruncate(fds[0], 0), syscall.EPERM)
}

func TestConcurrentReadsOfAnySizeGiveTheSnapshotsBytes(t *testing.T) {
	f := newFixture(t)
	data := make([]byte, 20<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	must(t, fsys.NewFS(f.Engine).WriteFile("/file", data, 0o644))
	const name = "not UTF-8: \xff"
	c := f.call(true)
	made, err := c.CreateSnapshot(name)
	if err != nil || made.Name != name {
		t.Fatalf("made %+v: %v", made, err)
	}
	served, err := c.OpenSnapshot(name)
	must(t, err)
	direct, err := f.Engine.OpenSnapshot(name)
	must(t, err)
	var readers sync.WaitGroup
	for i, size := range []int{0, 1, 4096, laneSize - 1, laneSize, laneSize + 1, 2 * laneSize, lanes*laneSize + 77} {
		readers.Go(func() {
			got, want, off := make([]byte, size), make([]byte, size), int64(4<<20+i*1001)
			_, gotErr := served.ReadAt(got, off)
			_, wantErr := direct.ReadAt(want, off)
			if gotErr != nil || wantErr != nil || !bytes.Equal(got, want) {
				t.Errorf("%d bytes differ: %v, %v", size, gotErr, wantErr)
			}
		})
	}
	readers.Go(func() { // in order to the end, and so read ahead
		got, want := make([]byte, 100_001), make([]byte, 100_001)
		for off := int64(0); len(got) > 0; off += int64(len(got)) {
			n := min(int64(len(got)), served.Info().Size-off)
			got, want = got[:n], want[:n]
			_, gotErr := served.ReadAt(got, off)
			_, wantErr := direct.ReadAt(want, off)
			if gotErr != nil || wantErr != nil || !bytes.Equal(got, want) {
				t.Errorf("the bytes at %d differ: %v, %v", off, gotErr, wantErr)
			}
		}
	})
	readers.Wait()
	if served.(*Device).ahead.chunks[0].index < 0 {
		t.Error("nothing was read ahead")
	}
	must(t, direct.Close())
	wantError(t, "deleting it while it is open", c.DeleteSnapshot(name), syscall.EBUSY)
	must(t, served.Close())
	must(t, c.DeleteSnapshot(name))
}

// unreadable fails each read that touches one byte.
type unreadable struct {
	disk.Device
	at int64
}

func (u unreadable) ReadAt(p []byte, off int64) (int, error) {
	if off <= u.at && u.at < off+int64(len(p)) {
		return 0, syscall.EIO
	}
	return u.Device.ReadAt(p, off)
}

func TestReadingAheadSpreadsNoFailure(t *testing.T) {
	const size, bad, step = 4 * laneSize, 2*laneSize + 16<<10, 4 << 10
	v, fds, err := newView(unreadable{disk.NewMemory(size), bad})
	must(t, err)
	defer v.close()
	dev, err := newDevice(newFixture(t).call(false), reply{Bytes: size}, fds)
	must(t, err)
	for off := int64(0); off < size; off += step {
		if _, err := dev.ReadAt(make([]byte, step), off); errors.Is(err, syscall.EIO) != (off == bad) {
			t.Errorf("reading at %d: %v", off, err)
		}
	}
	must(t, dev.Close())
}

func TestAReaderIsToldThatTheHolderHasGone(t *testing.T) {
	f := newFixture(t)
	dev, err := f.call(false).OpenInstant()
	must(t, err)
	must(t, f.Close())
	<-dev.(*Device).Ended()
	_, err = dev.ReadAt(make([]byte, 1), 0)
	wantError(t, "reading", err, ErrGone)
	wantError(t, "closing", dev.Close(), ErrGone)
	_, err = Call(f.open(false), Ticket{})
	wantError(t, "calling again", err, ErrNobody)
}

// Whoever got a proof under a caller's name could stand between it and the holder.
func TestAnAddressThatOnlyLooksLikeACallersGetsNoProof(t *testing.T) {
	f := newFixture(t)
	t.Chdir(t.TempDir())
	caller := fmt.Sprint("@caller", f.address)
	proof, err := proofFor(caller)
	must(t, err)
	for what, bind := range map[string]func(fd int) error{
		"more after a zero": func(fd int) error { return unix.Bind(fd, &unix.SockaddrUnix{Name: caller + "\x00more"}) },
		"a file": func(fd int) error {
			address := unix.RawSockaddrUnix{Family: unix.AF_UNIX}
			copy(unsafe.Slice((*byte)(unsafe.Pointer(&address.Path)), len(address.Path)), caller)
			if _, _, errno := unix.Syscall(unix.SYS_BIND, uintptr(fd), uintptr(unsafe.Pointer(&address)), unix.SizeofSockaddrUnix); errno != 0 {
				return errno
			}
			return nil
		},
	} {
		dialer := net.Dialer{Control: func(_, _ string, raw syscall.RawConn) error {
			return raw.Control(func(fd uintptr) { must(t, bind(int(fd))) })
		}}
		conn, err := dialer.Dial("unixpacket", socketName(f.address))
		must(t, err)
		_, _, err = (&Client{conn: conn.(*net.UnixConn)}).await()
		wantError(t, what, err, syscall.EACCES)
		if _, found := findMark(f.open(false).file, proof, 1); found {
			t.Errorf("%s: the holder has marked the caller's byte", what)
		}
		must(t, conn.Close())
	}
}
