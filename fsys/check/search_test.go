package check_test

import (
	"errors"
	"strings"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/check"
)

// onALongerDevice returns an image that has been copied over a larger one, and
// has then lost its first block.
func onALongerDevice(t *testing.T) *image {
	im := cleanImage(t)
	former := *im.sb
	former.Blocks, former.Salt, former.UUID = former.Blocks+900, former.Salt+1, [16]byte{9}
	must(t, im.dev.Resize(layout.Addr(former.Blocks).Offset()))
	must(t, former.WriteCopies(im.dev, former.Last()))
	im.zero(0)
	return im
}

func TestTheCopyIsFoundOnALongerDevice(t *testing.T) {
	im := onALongerDevice(t)
	if faults := im.check(check.Options{}).Faults; len(faults) != 1 || !blames(0)(faults[0]) {
		t.Errorf("got %q, want one fault in block 0", faults)
	}
	im.repair()
	im.open().WantTree(im.tree)
}

func TestARepairDoesNotGuessBetweenTwoCopies(t *testing.T) {
	before := onALongerDevice(t)
	grown := *before.sb
	grown.Blocks, grown.Sequence = grown.Blocks+100, grown.Sequence+1
	must(t, grown.WriteCopies(before.dev, grown.Last()))
	im := before.clone(t)
	if _, err := check.Run(t.Context(), im.dev, check.Options{Repair: true}); !errors.Is(err, syscall.EIO) || !strings.Contains(err.Error(), "8388608 and 8798208") {
		t.Errorf("got %v", err)
	}
	im.wantSameBytes(before)
}
