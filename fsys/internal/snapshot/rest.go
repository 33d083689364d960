package snapshot

import (
	"io"
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
)

// AtRest returns a Tx that reads the tree of a volume whose blocks are all at home.
func AtRest(dev io.ReaderAt, sb *layout.Superblock) *Tx {
	tx := new(Tx)
	tx.Begin(sb, &homes{dev: dev, sb: sb, nodes: map[layout.Ref][]byte{}}, nil)
	return tx
}

// homes is Blocks straight from a device.
type homes struct {
	dev   io.ReaderAt
	sb    *layout.Superblock
	nodes map[layout.Ref][]byte // the last few that were read
}

func (h *homes) Read(ref layout.Ref) ([]byte, error) {
	const maxNodes = 64
	if block := h.nodes[ref]; block != nil {
		return block, nil
	}
	block, err := readHome(h.dev, h.sb, ref)
	if err == nil && ref.Kind != layout.KindCopy {
		if len(h.nodes) == maxNodes {
			clear(h.nodes)
		}
		h.nodes[ref] = block
	}
	return block, err
}

func (*homes) Write(layout.Ref) ([]byte, error) { return nil, syscall.EROFS }
func (*homes) Init(layout.Ref) ([]byte, error)  { return nil, syscall.EROFS }
func (*homes) Drop(layout.Ref) error            { return syscall.EROFS }

func readHome(dev io.ReaderAt, sb *layout.Superblock, ref layout.Ref) ([]byte, error) {
	block := make([]byte, layout.BlockSize)
	if _, err := dev.ReadAt(block, ref.Addr.Offset()); err != nil {
		return nil, err
	}
	return block, sb.VerifyBlock(block, ref)
}

// PastAtRest returns the blocks of a snapshot of such a volume.
func PastAtRest(dev io.ReaderAt, sb *layout.Superblock, commit uint64) (*Past, error) {
	p := NewPast(dev, sb, commit, func(c layout.Copy, body []byte) error {
		stored, err := bodyOf(c, sb, func(ref layout.Ref) ([]byte, error) { return readHome(dev, sb, ref) })
		copy(body, stored)
		return err
	})
	at := CopiesOf(commit)
	return p, AtRest(dev, sb).Each(&at, func(c layout.Copy) error {
		p.Add(c, nil)
		return nil
	})
}
