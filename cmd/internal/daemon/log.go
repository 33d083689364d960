//go:build linux

package daemon

import (
	"io"
	"log/syslog"
	"os"
	"runtime/debug"
	"strings"

	"github.com/sirupsen/logrus"
	sysloghook "github.com/sirupsen/logrus/hooks/syslog"
)

// redirectLog readies the log for the loss of standard error. A log file, which
// the logger has open already, also gets the runtime's last words. On a machine
// with neither that nor syslog, the log is lost.
func redirectLog(file string) error {
	if out, ok := logrus.StandardLogger().Out.(*os.File); ok && file != "" {
		return debug.SetCrashOutput(out, debug.CrashOptions{})
	}
	logrus.SetOutput(io.Discard)
	if hook, err := sysloghook.NewSyslogHook("", "", syslog.LOG_DAEMON, "inodefs"); err == nil {
		logrus.SetFormatter(&logrus.TextFormatter{DisableTimestamp: true, DisableColors: true})
		logrus.AddHook(hook)
	}
	return nil
}

// reporter returns a function that logs errors under a name.
func reporter(level logrus.Level, name string) func(error) {
	return func(err error) { logrus.StandardLogger().Logf(level, "%s: %v", name, err) }
}

// traceWriter logs each write as one line at trace level.
type traceWriter struct{}

func (traceWriter) Write(line []byte) (int, error) {
	logrus.Trace(strings.TrimSuffix(string(line), "\n"))
	return len(line), nil
}
