package transfer

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"sync"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/transfer/internal/tar"
)

// A walk of the host reads ahead. One goroutine lists directories and deals
// their entries out in batches; several load the batches; the caller's visits
// them in the order in which they were dealt.
const (
	batchEntries = 32
	batchBytes   = 512 << 10 // of contents; a file that does not fit is read when it is visited
	batchesAhead = 8
)

type hostSource struct{ path string }

// FromHost returns the tree at a path of the host. If the path names a
// symbolic link, that is what is copied.
func FromHost(path string) Source { return &hostSource{path} }

func (s *hostSource) topName() string             { return baseName(filepath.ToSlash(s.path)) }
func (s *hostSource) describe(path string) string { return below(s.path, path) }

type batch struct {
	entries []*entry
	space   []byte // what is left of buffer
	buffer  *[batchBytes]byte
	loaded  chan struct{}
}

var batchBuffers = sync.Pool{New: func() any { return new([batchBytes]byte) }}

type hostWalk struct {
	*hostSource
	opts            walkOptions
	dealing         *batch
	toLoad, toVisit chan *batch
	stop            chan struct{}
}

func (s *hostSource) walk(opts walkOptions, visit func(*entry) error) error {
	top, err := os.Lstat(s.path)
	if err != nil {
		return pathError(s.path, err)
	}
	warnOfFakeroot(opts.warn, s.path, "pipe 'tar -c -C FOLDER .' into 'inodefs mkfs IMAGE --from -'")
	w := &hostWalk{
		hostSource: s, opts: opts, stop: make(chan struct{}),
		toLoad: make(chan *batch, batchesAhead), toVisit: make(chan *batch, batchesAhead),
	}
	var running sync.WaitGroup
	defer running.Wait()
	defer close(w.stop)
	running.Go(func() {
		if w.deal(topEntry(), top.IsDir()) && w.dealing != nil {
			w.send()
		}
		close(w.toLoad)
		close(w.toVisit)
	})
	// More loaders than cores keep a cold disk's queue full.
	for range min(2*runtime.GOMAXPROCS(0), batchesAhead) {
		running.Go(w.loadBatches)
	}

	for b := range w.toVisit {
		<-b.loaded
		for _, e := range b.entries {
			if err := visit(e); err != nil {
				return err
			}
		}
		if b.buffer != nil {
			batchBuffers.Put(b.buffer)
		}
	}
	return nil
}

// deal hands on an entry and all below it, and reports whether to go on.
func (w *hostWalk) deal(e *entry, isDir bool) bool {
	var children []fs.DirEntry
	if isDir {
		e.Mode = fsys.TypeDir
	}
	if e.excludedBy(w.opts.exclude) {
		return true
	}
	if isDir {
		if e.err = e.vet(); e.err == nil {
			e.err = reach(w.describe(e.path), func(path string) (err error) {
				children, err = os.ReadDir(path)
				return err
			})
		}
	}
	listed := e.err == nil
	if w.dealing == nil {
		w.dealing = &batch{loaded: make(chan struct{})}
	}
	if w.dealing.entries = append(w.dealing.entries, e); len(w.dealing.entries) == batchEntries && !w.send() {
		return false
	}
	for _, child := range children {
		if listed && !w.deal(e.child(child.Name()), child.IsDir()) {
			return false
		}
	}
	return true
}

func (w *hostWalk) send() bool {
	b := w.dealing
	w.dealing = nil
	select {
	case w.toVisit <- b:
		w.toLoad <- b
		return true
	case <-w.stop:
		return false
	}
}

func (w *hostWalk) loadBatches() {
	for b := range w.toLoad {
		if w.opts.wantData {
			b.buffer = batchBuffers.Get().(*[batchBytes]byte)
			b.space = b.buffer[:]
		}
		for _, e := range b.entries {
			if e.err == nil {
				e.err = reach(w.describe(e.path), func(path string) error { return w.load(e, path, b) })
			}
		}
		close(b.loaded)
	}
}

// load completes an entry, with its contents if the batch has room.
func (w *hostWalk) load(e *entry, path string, b *batch) error {
	info, err := os.Lstat(path)
	switch {
	case err != nil:
		return err
	case info.IsDir() != e.Mode.IsDir():
		return errors.New("it was replaced while it was being read")
	case w.opts.image != nil && os.SameFile(info, w.opts.image):
		return errIsImage
	}
	e.Attr, e.id = hostAttr(info)
	if e.xattrs, err = readHostXattrs(path); err != nil {
		return err
	}
	switch e.Mode.Type() {
	case fsys.TypeSymlink:
		e.target, err = os.Readlink(path)
		e.target = filepath.ToSlash(e.target)
	case fsys.TypeRegular:
		e.dense = e.Allocated >= e.Size
		e.open = func() (*contents, error) { return openHost(w.describe(e.path), e.Size, e.dense) }
		if w.opts.wantData && e.Size <= int64(len(b.space)) {
			err = preload(e, b)
		}
	}
	return err
}

func preload(e *entry, b *batch) error {
	opened, err := e.open()
	if err != nil {
		return err
	}
	size := tar.DataSize(opened.spans)
	loaded := &contents{spans: opened.spans, bytes: b.space[:size:size]}
	b.space = b.space[size:]
	e.open = func() (*contents, error) { return loaded, nil }
	return cmp.Or(readFull(opened.reader, loaded.bytes), opened.closer.Close())
}

func openHost(path string, size int64, dense bool) (*contents, error) {
	var file hostFile
	err := reach(path, func(path string) (err error) {
		file, err = openForReading(path)
		return err
	})
	if err != nil {
		return nil, err
	}
	var spans []tar.Span
	if size > 0 {
		spans = []tar.Span{{Length: size}}
	}
	if !dense {
		// A host that cannot find holes still has the bytes.
		if found, err := findSpans(size, file.nextData, file.nextHole); err == nil {
			spans = found
		}
	}
	return &contents{spans: spans, reader: &spanReader{file: file, spans: spans}, closer: file}, nil
}
