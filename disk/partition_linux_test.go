package disk_test

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/inodefs/inodefs/disk"
)

func TestTablesWrittenByFdiskAreRead(t *testing.T) {
	const efi = "C12A7328-F81F-11D2-BA4B-00A0C93EC93B"
	for name, c := range map[string]struct {
		command, input string
		path           []int
		want           disk.Partition
	}{
		"GPT": {
			"sfdisk", "label: gpt\n2048,2048\n6144,4096,U\n",
			[]int{1}, disk.Partition{Type: efi, Start: 3 << 20, Size: 2 << 20},
		},
		"GPT with large sectors": {
			"fdisk -b 4096", "g\nn\n3\n768\n1279\nt\n" + efi + "\nw\n",
			[]int{2}, disk.Partition{Type: efi, Start: 3 << 20, Size: 2 << 20},
		},
		"second logical": {
			"sfdisk", "label: dos\n2048,2048\n4096,,E\n6144,2048\n10240,4096,81,*\n",
			[]int{1, 1}, disk.Partition{Type: disk.TypeMinix, Bootable: true, Start: 5 << 20, Size: 2 << 20},
		},
	} {
		t.Run(name, func(t *testing.T) {
			args := strings.Fields(c.command)
			if _, err := exec.LookPath(args[0]); err != nil {
				t.Skipf("needs %s", args[0])
			}
			f, path := newFile(t)
			wantError(t, f.Resize(8<<20), nil)
			wantError(t, f.Close(), nil)
			tool := exec.CommandContext(t.Context(), args[0], append(args[1:], path)...)
			tool.Stdin = strings.NewReader(c.input)
			if out, err := tool.CombinedOutput(); err != nil {
				t.Fatalf("%v: %s", err, out)
			}
			if got, err := follow(openFile(t, path, disk.FileOptions{}), c.path...); got != c.want {
				t.Errorf("got %+v, %v; want %+v", got, err, c.want)
			}
		})
	}
}
