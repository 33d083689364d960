package main

import (
	"context"
	"fmt"
	"math"
	"net"
	"time"

	"github.com/sirupsen/logrus"
	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/chs"
)

func init() { register(newDiskServer) }

func newDiskServer() *cobra.Command {
	var logged bool
	cmd := &cobra.Command{
		Use:   "disk-server CYLINDERS SECTORS DELAY FILE [PORT]",
		Short: "Simulate a disk of cylinders and sectors",
		Long: `Simulate a disk of CYLINDERS cylinders, each of SECTORS sectors of 256 bytes,
kept in FILE, which is made or extended as needed. The head takes DELAY
microseconds for each track that it crosses.

Requests come on standard input or, given a PORT, from any number of
connections to 127.0.0.1, with no authentication. The disk is then the image
chs://127.0.0.1:PORT. Port 0 picks a free one; the address is printed.

  I          the number of cylinders and of sectors
  R c s      "Yes" and the sector in hexadecimal; both count from 0
  W c s HEX  "Yes", having written the bytes, padded with zeros
  F          "Yes", once every earlier write is durable
  E          ends the connection

Anything else gets "No". Requests are logged at debug level, and with --disk-log
to the file disk.log.`,
		Example: `  printf 'W 0 1 cafe\nR 0 1\n' | inodefs disk-server 16 64 0 tiny.disk
  inodefs disk-server 256 1024 10 sim.disk 7000`,
		Args: cli.Args("CYLINDERS", "SECTORS", "DELAY", "FILE", "[PORT]"),
		RunE: func(cmd *cobra.Command, args []string) error { return runDiskServer(cmd, args, logged) },
	}
	cmd.Flags().BoolVar(&logged, "disk-log", false, "append each request, with YES or NO, to disk.log in the current folder")
	return cmd
}

func runDiskServer(cmd *cobra.Command, args []string, logged bool) (err error) {
	opts, size, err := parseDisk(args[0], args[1], args[2])
	if err != nil {
		return err
	}
	var listener net.Listener
	if len(args) > 4 {
		if listener, err = listenOnLoopback(args[4]); err != nil {
			return err
		}
		defer func() { _ = listener.Close() }() // Serve has, unless it was never reached
	}
	file, err := openDiskFile(args[3], size)
	if err != nil {
		return err
	}
	defer cli.Close(file, &err)
	if logged {
		var log *diskLog
		if log, err = openDiskLog(args[3]); err != nil {
			return err
		}
		defer cli.Close(log, &err)
		opts.Trace = log.record
	}
	server, err := chs.NewServer(file, opts)
	if err != nil {
		return err
	}
	if listener == nil {
		return server.Converse(context.Background(), cmd.InOrStdin(), cmd.OutOrStdout())
	}
	ctx, stop := cli.Interruptible(cmd.Context())
	defer stop()
	if _, err := fmt.Fprintf(cmd.OutOrStdout(), "chs://%s\n", listener.Addr()); err != nil {
		return err
	}
	return server.Serve(ctx, listener)
}

func parseDisk(cylinders, sectors, delay string) (opts chs.ServerOptions, size int64, err error) {
	g := &opts.Geometry
	if g.Cylinders, err = cli.ParseWithin("CYLINDERS", cylinders, 1, math.MaxInt32); err != nil {
		return opts, 0, err
	}
	if g.Sectors, err = cli.ParseWithin("SECTORS", sectors, 1, math.MaxInt32); err != nil {
		return opts, 0, err
	}
	if size, err = g.Size(); err != nil {
		return opts, 0, cli.Usagef("%v", err)
	}
	micros, err := cli.ParseWithin("DELAY", delay, 0, math.MaxInt64/int64(time.Microsecond)/g.Cylinders)
	opts.Delay = time.Duration(micros) * time.Microsecond
	if logrus.IsLevelEnabled(logrus.DebugLevel) {
		opts.Trace = logDiskRequest
	}
	return opts, size, err
}

func logDiskRequest(request string, refusal error) {
	if refusal != nil {
		logrus.Debugf("%s: No: %v", request, refusal)
	} else {
		logrus.Debug(request)
	}
}

func listenOnLoopback(port string) (net.Listener, error) {
	n, err := cli.ParseWithin("PORT", port, 0, math.MaxUint16)
	if err != nil {
		return nil, err
	}
	return net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", n))
}

// openDiskFile opens a file of at least size bytes. It never cuts one short: a
// mistyped geometry must not cost data.
func openDiskFile(path string, size int64) (*disk.File, error) {
	file, err := disk.OpenFile(path, disk.FileOptions{Create: true})
	if err != nil {
		return nil, err
	}
	if has := file.Info().Size; has > size {
		logrus.Warnf("%s: the disk is only the first %d of its %d bytes", path, size, has)
	} else if err := file.Resize(size); err != nil {
		_ = file.Close() // nothing was written
		return nil, err
	}
	return file, nil
}
