//go:build linux

package daemon

import (
	"errors"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/sirupsen/logrus"

	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/fsys/fusefs"
)

// Serve mounts the image, calls ready if there is one, and returns when the
// image has been unmounted and closed.
func (c *Config) Serve(ready func() error) (err error) {
	tuneRuntime()
	profiles, err := startProfiler(c.ProfileDir)
	if err != nil {
		return err
	}
	defer profiles.stop()

	vol, err := c.open()
	if err != nil {
		return err
	}
	signals := listen()
	defer signal.Stop(signals)
	server, err := fusefs.Mount(vol.Volume, c.Dir, c.mountOptions())
	if err != nil {
		return errors.Join(err, vol.Close())
	}
	defer server.Close()
	logrus.Debugf("%s: %s", c.Image, c.volume.Holder)

	// The directory that the mount was made from must stay free to unmount.
	if err = os.Chdir("/"); err == nil && ready != nil {
		err = ready()
	}
	if err == nil {
		err = attend(server, signals, profiles)
	} else {
		err = errors.Join(err, server.Stop())
	}

	vol.Device.MarkClosing()
	err = errors.Join(err, server.Wait())
	logRequests(server, logrus.DebugLevel)
	vol.Finish(&err)
	return err
}

func (c *Config) open() (*image.Volume, error) {
	c.volume.Holder = "mounted on " + absolute(c.Dir)
	c.volume.Report = reporter(logrus.ErrorLevel, c.source())
	if c.mount.Writeback {
		c.volume.Now = fusefs.KernelTime
	}
	vol, err := c.Place.Open(c.Image, c.volume)
	if !c.volume.ReadOnly {
		err = image.SuggestReading(err, "-o ro")
	}
	return vol, err
}

func (c *Config) mountOptions() fusefs.Options {
	opts := c.mount
	opts.Source, opts.Report = c.source(), reporter(logrus.WarnLevel, absolute(c.Dir))
	if logrus.IsLevelEnabled(logrus.TraceLevel) {
		opts.Trace = traceWriter{}
	}
	return opts
}

// source names the image for those who do not know where the mount was made from.
func (c *Config) source() string {
	if image.IsRemote(c.Image) {
		return c.Image
	}
	return absolute(c.Image)
}

// absolute returns path as it is if the working directory is unknown.
func absolute(path string) string {
	if abs, err := filepath.Abs(path); err == nil {
		return abs
	}
	return path
}

// listen returns the signals that attend acts on. SIGPIPE is among them so that
// a log whose reader has gone does not end the mount.
func listen() chan os.Signal {
	signals := make(chan os.Signal, 8)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM, syscall.SIGUSR1, syscall.SIGPIPE)
	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
		signal.Notify(signals, syscall.SIGHUP)
	}
	return signals
}

// attend acts on signals until serving ends.
func attend(server *fusefs.Server, signals <-chan os.Signal, profiles *profiler) error {
	for {
		select {
		case <-server.Done():
			return nil
		case sig := <-signals:
			switch sig {
			case syscall.SIGPIPE:
			case syscall.SIGUSR1:
				logRequests(server, logrus.InfoLevel)
				profiles.next()
			default:
				logrus.Debugf("unmounting: %v", sig)
				return server.Stop()
			}
		}
	}
}

func logRequests(server *fusefs.Server, level logrus.Level) {
	counts := logrus.Fields{}
	for kind, count := range server.Requests() {
		counts[kind] = count
	}
	logrus.WithFields(counts).Log(level, "requests")
}
