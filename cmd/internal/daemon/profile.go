//go:build linux

package daemon

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/pprof"

	"github.com/sirupsen/logrus"

	"github.com/inodefs/inodefs/cmd/internal/cli"
)

// A profiler divides the daemon's life into periods. For the Nth it writes
// cpu-N.pprof, which covers the period, and heap-N.pprof, taken at its end.
type profiler struct {
	dir    string
	period int
	cpu    *os.File // nil if no period is under way
}

// startProfiler begins the first period. With no dir it does nothing, ever.
func startProfiler(dir string) (*profiler, error) {
	if dir == "" {
		runtime.MemProfileRate = 0
		return &profiler{}, nil
	}
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return nil, err
	}
	p := &profiler{dir: absolute(dir)}
	return p, p.begin()
}

func (p *profiler) create(kind string) (*os.File, error) {
	return os.Create(filepath.Join(p.dir, fmt.Sprintf("%s-%d.pprof", kind, p.period)))
}

func (p *profiler) begin() (err error) {
	p.period++
	if p.cpu, err = p.create("cpu"); err != nil {
		return err
	}
	return pprof.StartCPUProfile(p.cpu)
}

// next ends one period and begins another.
func (p *profiler) next() {
	if p.dir != "" {
		p.stop()
		warn(p.begin())
	}
}

// stop ends the period under way.
func (p *profiler) stop() {
	if p.cpu != nil {
		pprof.StopCPUProfile()
		warn(errors.Join(p.cpu.Close(), p.writeHeap()))
		p.cpu = nil
	}
}

func (p *profiler) writeHeap() (err error) {
	file, err := p.create("heap")
	if err != nil {
		return err
	}
	defer cli.Close(file, &err)
	runtime.GC() // the profile is of the last collection
	return pprof.WriteHeapProfile(file)
}

func warn(err error) {
	if err != nil {
		logrus.Warnf("profile: %s", cli.Message(err))
	}
}
