package chs

import (
	"bufio"
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"sync"
	"syscall"
	"time"

	"github.com/inodefs/inodefs/disk"
)

// bufferSize is the size of a connection's buffers, and so bounds a line.
const bufferSize = 64 << 10

// ServerOptions describe the disk that a Server plays.
type ServerOptions struct {
	Geometry Geometry

	// Delay is how long the head takes to cross one track.
	Delay time.Duration

	// Trace, if set, is told of each request, without its data, and of why it
	// was refused, if it was. Several connections may call it at once.
	Trace func(request string, refusal error)
}

// A Server plays a disk with one head, which starts at cylinder 0 and which
// all of its connections share.
type Server struct {
	dev  disk.Device
	opts ServerOptions

	mu   sync.Mutex // held for a seek and the transfer that follows it
	head int64

	flushing sync.Mutex // held for a flush; guards flushErr
	flushErr error
}

// NewServer returns a server that keeps its sectors at the start of dev.
func NewServer(dev disk.Device, opts ServerOptions) (*Server, error) {
	size, err := opts.Geometry.Size()
	switch {
	case err != nil:
		return nil, err
	case size > dev.Info().Size:
		return nil, fmt.Errorf("%s has %d bytes, and the disk needs %d", dev.Info().Name, dev.Info().Size, size)
	case opts.Delay < 0 || int64(opts.Delay) > math.MaxInt64/opts.Geometry.Cylinders:
		return nil, fmt.Errorf("a delay of %v for each track is out of range", opts.Delay)
	}
	return &Server{dev: dev, opts: opts}, nil
}

// Serve answers every connection to l until ctx is done or l fails. It closes
// l and the connections, and returns when none is using the device.
func (s *Server) Serve(ctx context.Context, l net.Listener) error {
	var sessions sync.WaitGroup
	defer sessions.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = l.Close() })
	for {
		conn, err := l.Accept()
		switch {
		case err == nil:
			sessions.Go(func() {
				hangUp := func() { _ = conn.Close() }
				defer hangUp()
				defer context.AfterFunc(ctx, hangUp)()
				_ = s.Converse(ctx, conn, conn) // a client's trouble is its own
			})
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, syscall.EMFILE), errors.Is(err, syscall.ENFILE):
			time.Sleep(100 * time.Millisecond) // until a client leaves
		default:
			return err
		}
	}
}

// Converse answers the requests of one client, until it sends E or its input
// ends. When ctx is done, a seek is cut short and its request refused.
func (s *Server) Converse(ctx context.Context, r io.Reader, w io.Writer) error {
	in, out := bufio.NewReaderSize(r, bufferSize), bufio.NewWriterSize(w, bufferSize)
	for {
		// Replies are gathered only while the next can be had without waiting.
		if ahead, _ := in.Peek(in.Buffered()); s.opts.Delay > 0 || bytes.IndexByte(ahead, '\n') < 0 {
			if err := out.Flush(); err != nil {
				return err
			}
		}
		line, err := readLine(in)
		if errors.Is(err, io.EOF) {
			return out.Flush()
		} else if err != nil {
			return err
		}
		req, refusal := parseRequest(line, s.opts.Geometry)
		reply := out.AvailableBuffer()
		if refusal == nil {
			reply, refusal = s.perform(ctx, &req, reply)
		}
		if s.opts.Trace != nil {
			s.opts.Trace(req.String(), refusal)
		}
		if refusal != nil {
			reply = append(reply[:0], "No"...)
		} else if req.verb == 'E' {
			return out.Flush()
		}
		if _, err := out.Write(append(reply, '\n')); err != nil {
			return err
		}
	}
}

// perform carries out a valid request, and appends its reply to b.
func (s *Server) perform(ctx context.Context, req *request, b []byte) ([]byte, error) {
	switch req.verb {
	case 'I':
		return fmt.Appendf(b, "%d %d", s.opts.Geometry.Cylinders, s.opts.Geometry.Sectors), nil
	case 'R':
		err := s.transfer(ctx, req, s.dev.ReadAt)
		return hex.AppendEncode(append(b, "Yes "...), req.data[:]), err
	case 'W':
		return append(b, "Yes"...), s.transfer(ctx, req, s.dev.WriteAt)
	case 'F':
		return append(b, "Yes"...), s.flush()
	}
	return b, nil
}

// transfer moves the head to a request's cylinder, and reads or writes there.
func (s *Server) transfer(ctx context.Context, req *request, move func([]byte, int64) (int, error)) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	tracks := max(req.cylinder-s.head, s.head-req.cylinder)
	if seek := time.Duration(tracks) * s.opts.Delay; seek > 0 {
		select {
		case <-time.After(seek):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	s.head = req.cylinder
	_, err := move(req.data[:], s.opts.Geometry.offset(req.cylinder, req.sector))
	return err
}

// flush fails for good once it has failed: the host tells of lost writes only
// once, and they may have been another connection's.
func (s *Server) flush() error {
	s.flushing.Lock()
	defer s.flushing.Unlock()
	if s.flushErr == nil {
		s.flushErr = s.dev.Flush()
	}
	return s.flushErr
}
