package relay

import (
	"context"
	"fmt"
	"io"

	"golang.org/x/crypto/ssh"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/shell"
)

// An offer is the one transfer that a command allows the server to begin.
type offer struct {
	shell.Transfer
	ctx context.Context

	done   chan struct{} // closed once the fields below are set
	err    error
	cutOff bool // the stream failed first, so err is only an echo of the server's
}

// offer prepares for whatever transfer a command names. Given the server's
// outcome of the command, finish waits for this end and returns the true one.
func (c *Client) offer(ctx context.Context, command string) (finish func(error) error) {
	transfer, ok := shell.TransferOf(command)
	if !ok {
		return func(remote error) error { return remote }
	}
	o := &offer{Transfer: transfer, ctx: ctx, done: make(chan struct{})}
	c.offered.Store(o)
	return func(remote error) error {
		if c.offered.Swap(nil) != nil {
			return remote // the server never asked
		}
		<-o.done
		if o.err == nil || o.cutOff && remote != nil {
			return remote
		}
		verb := "import"
		if o.Export {
			verb = "export"
		}
		return fmt.Errorf("%s: %s", verb, cli.Message(o.err))
	}
}

func (c *Client) answerTransfers(requests <-chan ssh.NewChannel) {
	for request := range requests {
		var asked transferRequest
		o := c.offered.Load()
		if o == nil || ssh.Unmarshal(request.ExtraData(), &asked) != nil ||
			asked.Export != o.Export || asked.HostPath != o.HostPath || !c.offered.CompareAndSwap(o, nil) {
			_ = request.Reject(ssh.Prohibited, "the user did not name that file") // nothing is lost if the server has gone
			continue
		}
		o.err = o.carryOut(request, c.host)
		close(o.done)
	}
}

func (o *offer) carryOut(request ssh.NewChannel, host shell.Host) error {
	channel, requests, err := request.Accept()
	if err != nil {
		return err
	}
	return useChannel(o.ctx, channel, requests, func(channel ssh.Channel) error {
		stream := watchedStream{channel, &o.cutOff}
		if !o.Export {
			return host.Pack(o.ctx, o.HostPath, stream)
		}
		if err := host.Unpack(o.ctx, o.HostPath, o.Path, stream); err != nil {
			return err
		}
		_, err := io.Copy(io.Discard, stream) // what pads the stream's end
		return err
	})
}

// A watchedStream notes whether it has ended or failed.
type watchedStream struct {
	stream io.ReadWriter
	failed *bool
}

func (w watchedStream) Read(p []byte) (int, error)  { return w.note(w.stream.Read(p)) }
func (w watchedStream) Write(p []byte) (int, error) { return w.note(w.stream.Write(p)) }

func (w watchedStream) note(n int, err error) (int, error) {
	*w.failed = *w.failed || err != nil
	return n, err
}
