package main

import (
	"fmt"
	"os"
	"strings"
	"sync"

	"github.com/sirupsen/logrus"

	"github.com/inodefs/inodefs/cmd/internal/cli"
)

const diskLogName = "disk.log"

// A diskLog has a line for each request to a simulated disk.
type diskLog struct {
	*os.File
	failed sync.Once
}

func openDiskLog(diskFile string) (*diskLog, error) {
	if os.SameFile(hostFile(diskLogName), hostFile(diskFile)) {
		return nil, fmt.Errorf("%s: is the disk itself", diskLogName)
	}
	file, err := os.OpenFile(diskLogName, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o666)
	return &diskLog{File: file}, err
}

// record is a chs.ServerOptions.Trace. A log that fails does not stop the disk.
func (l *diskLog) record(request string, refusal error) {
	logDiskRequest(request, refusal)
	answer := "YES"
	if refusal != nil {
		answer = "NO: " + refusal.Error()
	}
	request = strings.TrimSuffix(strings.TrimPrefix(request, `"`), `"`)
	if _, err := fmt.Fprintln(l, request, answer); err != nil {
		l.failed.Do(func() { logrus.Warnf("%s; the log will lack requests", cli.Message(err)) })
	}
}
