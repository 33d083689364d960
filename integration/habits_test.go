//go:build linux

package integration

import (
	"errors"
	"os"
	"strings"
	"syscall"
	"testing"
)

func TestMountWithRIsReadOnly(t *testing.T) {
	img := newImage(t, "4M")
	img.mount("-r")
	if err := os.Mkdir(img.at("d"), 0o755); !errors.Is(err, syscall.EROFS) {
		t.Errorf("mkdir gave %v", err)
	}
	inodefs(t, "ls", img.path) // which a writer would keep out
	img.unmount()
}

func TestAMountLogsOnceThatItsInodesHaveRunOutAndCanBeGivenMore(t *testing.T) {
	img := newImage(t, "4M", "--inodes", "1")
	img.mount()
	for range 2 {
		if err := os.Mkdir(img.at("d"), 0o755); !errors.Is(err, syscall.ENOSPC) {
			t.Errorf("mkdir gave %v", err)
		}
	}
	inodefs(t, "resize", img.path, "--inodes", "100")
	must(t, os.Mkdir(img.at("d"), 0o755))
	img.unmount()
	wantEqual(t, "the lines that name the way out", strings.Count(img.log(), "resize --inodes"), 1)
}

func TestAPortAloneMeansThisMachine(t *testing.T) {
	s := newServed(t)
	s.start("--users", "users", "--listen", "0")
	wantEqual(t, "the host that it listens on", s.host, "127.0.0.1")
	const login = ` -i key7 --fingerprint $fingerprint `
	s.want(`"$inodefs" client $port`+login+`-c whoami; "$inodefs" client 127.0.0.1:$port`+login+`-c 'w f 1 ab'`, "7\n", `dropped the rest of the line: "b"`)
}
