package cli

import (
	"fmt"
	"os"

	"github.com/sirupsen/logrus"
	"github.com/spf13/pflag"
)

// LogFlags are --log-level and --log-file.
type LogFlags struct {
	Level string
	File  string // empty for standard error
}

// Register adds the flags to a command's.
func (l *LogFlags) Register(flags *pflag.FlagSet) {
	flags.StringVar(&l.Level, "log-level", "info", "the least `LEVEL` to log: error, warn, info, debug or trace")
	flags.StringVar(&l.File, "log-file", "", "append the log to `FILE`")
}

// Apply sets up logrus's standard logger. A log file stays open until the
// process ends.
func (l *LogFlags) Apply() error {
	level, err := logrus.ParseLevel(l.Level)
	if err != nil || level < logrus.ErrorLevel { // which would hide damage
		return Usagef("%q is not a log level; use error, warn, info, debug or trace", l.Level)
	}
	logrus.SetLevel(level)
	logrus.SetFormatter(escaping{&logrus.TextFormatter{FullTimestamp: true}})
	if l.File == "" {
		return nil
	}
	file, err := os.OpenFile(l.File, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o666)
	if err != nil {
		return fmt.Errorf("log file %s", Message(err))
	}
	logrus.SetOutput(file)
	return nil
}

// escaping makes a message safe to show. On a terminal logrus writes it raw, and
// it may hold a file's name or a stranger's words.
type escaping struct{ logrus.Formatter }

func (e escaping) Format(entry *logrus.Entry) ([]byte, error) {
	entry.Message = Escape(entry.Message)
	return e.Formatter.Format(entry)
}
