package shell

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"

	"github.com/inodefs/inodefs/fsys/transfer"
)

// A Host is the far side of import and export. It deals in streams, as made by
// [transfer.ToTar], so that it can be on another machine.
type Host interface {
	// Pack writes the file or tree at hostPath to w.
	Pack(ctx context.Context, hostPath string, w io.Writer) error

	// Unpack copies to hostPath the file or tree in r, which was made from the
	// path source.
	Unpack(ctx context.Context, hostPath, source string, r io.Reader) error
}

// LocalHost is the Host of this process's own files.
type LocalHost struct {
	Image fs.FileInfo // if not nil, a file that is neither read nor replaced
	Warn  func(error) // if not nil, is told of what a copy leaves out

	Progress io.Writer // if it is a terminal, shows how far an import has come
}

func (h LocalHost) options() transfer.Options { return transfer.Options{Image: h.Image, Warn: h.Warn} }

// Pack implements [Host].
func (h LocalHost) Pack(ctx context.Context, hostPath string, w io.Writer) error {
	return copyShowing(ctx, h.Progress, "import", transfer.ToTar(w), transfer.FromHost(hostPath), h.options())
}

// Unpack implements [Host].
func (h LocalHost) Unpack(ctx context.Context, hostPath, source string, r io.Reader) error {
	return transfer.Copy(ctx, transfer.ToHost(hostPath), transfer.FromStream(r, source), h.options())
}

// A Transfer is what a command will ask of its Host.
type Transfer struct {
	Export         bool // Unpack, not Pack
	HostPath, Path string
}

// TransferOf tells what a command will ask of its Host, if anything. A client
// can thus refuse a server whatever its user did not type.
func TransferOf(command string) (_ Transfer, ok bool) {
	switch c, _ := parse(command); {
	case c == nil:
	case c.name == "import":
		return Transfer{HostPath: c.args[0], Path: c.args[1]}, true
	case c.name == "export":
		return Transfer{Export: true, Path: c.args[0], HostPath: c.args[1]}, true
	}
	return Transfer{}, false
}

var errNoHost = errors.New("this session has no host files; use sftp, scp or 'inodefs client'")

func (c *call) importTree() error {
	host, hostPath, path := c.config.Host, c.args[0], c.args[1]
	if host == nil {
		return errNoHost
	}
	return pipe(
		func(w io.Writer) error { return host.Pack(c.ctx, hostPath, w) },
		func(r io.Reader) error {
			return transfer.Copy(c.ctx, transfer.ToFS(c.fs, path), transfer.FromStream(r, hostPath), c.copyOptions())
		})
}

func (c *call) exportTree() error {
	host, path, hostPath := c.config.Host, c.args[0], c.args[1]
	if host == nil {
		return errNoHost
	}
	return pipe(
		func(w io.Writer) error {
			return copyShowing(c.ctx, c.config.Progress, c.name, transfer.ToTar(w), transfer.FromFS(c.fs, path), transfer.Options{})
		},
		func(r io.Reader) error { return host.Unpack(c.ctx, hostPath, path, r) })
}

// pipe runs a producer and a consumer side by side. If both fail, one has only
// seen the other go, so it returns the error that came first.
func pipe(produce func(io.Writer) error, consume func(io.Reader) error) error {
	r, w := io.Pipe()
	results := make(chan error, 2)
	go func() {
		err := produce(w)
		results <- err
		w.CloseWithError(err)
	}()
	err := consume(r)
	if err == nil {
		_, err = io.Copy(io.Discard, r) // what pads the stream's end
	}
	results <- err
	r.CloseWithError(err)
	return cmp.Or(<-results, <-results)
}
