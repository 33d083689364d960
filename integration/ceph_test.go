//go:build linux && ceph

package integration

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// cephConfig keeps a cluster of one monitor and one disk within a folder and on
// loopback. Its arguments are the folder, the monitor's address and an id.
const cephConfig = `[global]
fsid = %[3]s
mon host = v2:%[2]s
public addr = 127.0.0.1
cluster addr = 127.0.0.1
ms bind msgr1 = false
auth cluster required = none
auth service required = none
auth client required = none
osd pool default size = 1
osd crush chooseleaf type = 0
run dir = %[1]s
crash dir = %[1]s
admin socket =
log file = %[1]s/$name.log
mon cluster log file = %[1]s/cluster.log
mon data = %[1]s/mon
mon data avail crit = 1
osd data = %[1]s/osd
bluestore block size = 2147483648

[mon]
public addr = v2:%[2]s
`

// startCeph starts a cluster with a pool named rbd, and returns its configuration file.
func startCeph(t *testing.T) string {
	for _, name := range []string{"ceph", "ceph-mon", "ceph-osd", "monmaptool", "rbd", "qemu-nbd"} {
		if _, err := exec.LookPath(name); err != nil {
			t.Fatalf("needs %s: install ceph-common, ceph-mon, ceph-osd, qemu-block-extra and qemu-utils", name)
		}
	}
	const clusterID, diskID = "1de0f500-0000-4000-8000-000000000001", "1de0f500-0000-4000-8000-000000000002"
	probe, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	must(t, probe.Close())
	dir, monitor := tempDir(t), probe.Addr().String()
	config := filepath.Join(dir, "ceph.conf")
	must(t, os.WriteFile(config, fmt.Appendf(nil, cephConfig, dir, monitor, clusterID), 0o644))
	t.Setenv("CEPH_CONF", config)

	script(t, dir, `mkdir mon osd
		monmaptool --create --fsid "$1" --addv a "[v2:$2]" monmap
		ceph-mon --mkfs -i a --monmap "$PWD/monmap"`, clusterID, monitor)
	spawn(t, exec.Command("ceph-mon", "-f", "-i", "a"))
	run(t, "ceph", "osd", "new", diskID)
	run(t, "ceph-osd", "--mkfs", "-i", "0", "--osd-uuid", diskID)
	spawn(t, exec.Command("ceph-osd", "-f", "-i", "0"))
	run(t, "ceph", "osd", "pool", "create", "rbd", "8")
	return config
}

func TestCephRBD(t *testing.T) {
	config := startCeph(t)
	for name, test := range map[string]func(*testing.T, func() diskServer){
		"tree": func(t *testing.T, start func() diskServer) { carryATree(t, start().url) },
		"kill": killServerMidCopy,
	} {
		t.Run(name, func(t *testing.T) {
			// The exclusive lock is left out: a killed client's must first time out.
			run(t, "rbd", "create", "--size", "128M", "--image-feature", "layering", "rbd/"+name)
			test(t, func() diskServer { return qemuNBD(t, "raw", "rbd:rbd/"+name+":conf="+config) })
		})
	}
}
