package minix_test

import (
	"testing"

	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/check"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
	"github.com/inodefs/inodefs/fsys/minix"
	"github.com/inodefs/inodefs/fsys/transfer"
	"github.com/inodefs/inodefs/mkfs"
)

// convert does what mkfs --from and check --data do, and opens the result.
func convert(t *testing.T, source *minix.Volume) fsys.Volume {
	tree, err := mkfs.Survey(t.Context(), transfer.FromFS(fsys.NewFS(source), "/"), transfer.Options{})
	must(err)
	size, err := tree.Size(mkfs.Options{})
	must(err)
	opts, err := tree.Options(t.Context(), size, mkfs.Options{})
	must(err)
	dev := disktest.New(size)
	must(mkfs.Format(dev, opts))
	report, err := check.Run(t.Context(), dev, check.Options{Data: true})
	must(err)
	must(report.Err())
	v, err := fsys.Open(dev, fsys.Options{ReadOnly: true})
	must(err)
	t.Cleanup(func() { must(v.Close()) })
	return v
}

func TestEveryGeometryConverts(t *testing.T) {
	eachGeometry(t, func(t *testing.T, g geometry) {
		root := sampleTree(g)
		v := convert(t, open(t, build(g, root)))
		attr, err := v.GetAttr(fsys.RootIno)
		must(err)
		sameTree(t, v, "", attr, root)
	})
}

func TestVolumesWrittenByLinuxConvert(t *testing.T) {
	eachLinuxVolume(t, func(t *testing.T, source *minix.Volume, _ []string) {
		want, err := volumetest.Read(source)
		must(err)
		got, err := volumetest.Read(convert(t, source))
		must(err)
		// MINIX has no birth time, and a copy is changed when it is made.
		for path, node := range got {
			node.Btime, node.Ctime = want[path].Btime, want[path].Ctime
			got[path] = node
		}
		if diff := got.Diff(want); diff != "" {
			t.Error(diff)
		}
	})
}
