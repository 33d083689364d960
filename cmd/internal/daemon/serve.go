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
func (c *Config) Serve(ready func() error) error {
	signals := make(chan os.Signal, 8)
	defer signal.Stop(signals)
	return c.serve(signals, func(server *fusefs.Server, profiles *profiler) error {
		// The directory that the mount was made from must stay free to unmount.
		err := os.Chdir("/")
		if err == nil && ready != nil {
			err = ready()
		}
		if err != nil {
			return errors.Join(err, server.Stop())
		}
		return attend(server, signals, profiles)
	})
}

// serve mounts the image, calls use, which returns when serving has ended, and closes
// the image. Once that is open, the signals that would end the process go to signals.
func (c *Config) serve(signals chan<- os.Signal, use func(*fusefs.Server, *profiler) error) (err error) {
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
	listen(signals)
	server, err := fusefs.Mount(vol.Volume, c.Dir, c.mountOptions())
	if err != nil {
		return errors.Join(err, vol.Close())
	}
	defer server.Close()
	vol.Share(server.Flush)
	logrus.Debugf("%s: %s", c.Image, c.volume.Holder)
	c.warnOfUnmappedRoot(vol.Volume)

	err = use(server, profiles)
	vol.Device.MarkClosing()
	err = errors.Join(err, server.Wait())
	logRequests(server, logrus.DebugLevel)
	vol.Finish(&err)
	return err
}

func (c *Config) open() (*image.Volume, error) {
	c.volume.Holder = "mounted on " + absolute(c.Dir)
	if c.volume.ReadOnly {
		c.volume.Holder = "mounted read-only on " + absolute(c.Dir)
	}
	c.volume.Report = reporter(logrus.ErrorLevel, c.source())
	if c.mount.Writeback {
		c.volume.Now = fusefs.KernelTime
	}
	vol, err := c.Place.Hold(c.Image, c.volume)
	if !c.volume.ReadOnly {
		err = image.SuggestReading(err, "-o ro")
	}
	c.mount.HideNames = err == nil && vol.Device.Container != nil && c.syslog
	return vol, err
}

func (c *Config) mountOptions() fusefs.Options {
	opts := c.mount
	opts.Source, opts.Report = c.source(), reporter(logrus.WarnLevel, absolute(c.Dir))
	if logrus.IsLevelEnabled(logrus.TraceLevel) && !opts.HideNames {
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

// listen asks for the signals that attend acts on. SIGPIPE is among them so that
// a log whose reader has gone does not end the mount.
func listen(signals chan<- os.Signal) {
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM, syscall.SIGUSR1, syscall.SIGPIPE)
	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
		signal.Notify(signals, syscall.SIGHUP)
	}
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
