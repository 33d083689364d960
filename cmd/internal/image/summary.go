package image

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/disk/luks"
	"github.com/inodefs/inodefs/fsys"
)

// A Summary describes a volume as a whole. Its JSON form is that of info --json.
// What only an inodefs volume has is zero for any other.
type Summary struct {
	Format  string    `json:"format"`
	Version int       `json:"version,omitempty"`
	Label   string    `json:"label"`
	UUID    string    `json:"uuid,omitempty"`
	Created time.Time `json:"created,omitzero"`
	Size    int64     `json:"size,omitempty"`

	BlockSize  int64  `json:"block_size"`
	Blocks     uint64 `json:"blocks"`
	FreeBlocks uint64 `json:"free_blocks"`
	Inodes     uint64 `json:"inodes"`
	FreeInodes uint64 `json:"free_inodes"`

	Snapshots      int    `json:"snapshots"`
	SnapshotBlocks uint64 `json:"snapshot_blocks"`

	Layout []Region `json:"layout,omitempty"`

	Encryption *luks.Info `json:"encryption,omitempty"`
}

// A Region is a run of blocks that the format keeps for itself.
type Region struct {
	Name   string `json:"name"`
	Start  uint64 `json:"start"`
	Blocks uint64 `json:"blocks"`
}

// regionNames are in the order of layout.Geometry.Fixed.
var regionNames = [...]string{
	"superblock", "claim", "state", "inode bitmap", "inode table",
	"block bitmap", "checksum table", "journal", "superblock copy",
}

// Summarize describes an open volume.
func Summarize(vol fsys.Volume) (Summary, error) {
	var header *luks.Info
	statFS, snapshots := vol.StatFS, []fsys.Snapshot(nil)
	if opened, ok := vol.(*Volume); ok {
		if vol = opened.Volume; opened.Device.Container != nil {
			header = new(opened.Device.Container.Info())
		}
		// An instant knows nothing of the snapshots, but its holder does.
		if k := opened.keeper(); k != nil {
			statFS = k.StatFS
			snapshots, _ = k.Snapshots() // damage to them is for check to tell
		}
	}
	usage, err := statFS()
	s := Summary{
		Format: "minix", Encryption: header, BlockSize: usage.BlockSize,
		Blocks: usage.Blocks, FreeBlocks: usage.FreeBlocks, Inodes: usage.Inodes, FreeInodes: usage.FreeInodes,
		Snapshots: len(snapshots), SnapshotBlocks: usage.SnapshotBlocks,
	}
	if engine, ok := vol.(interface{ Superblock() *layout.Superblock }); ok {
		sb := engine.Superblock()
		s.Format, s.Version, s.Label, s.UUID = "inodefs", layout.Version, sb.Label, FormatUUID(sb.UUID)
		s.Size = layout.Addr(sb.Blocks).Offset()
		s.Created = cli.JSONTime(time.Unix(sb.Created, 0))
		for i, run := range sb.Fixed() {
			s.Layout = append(s.Layout, Region{regionNames[i], uint64(run.Start), run.Count})
		}
	}
	return s, err
}

// FormatUUID writes a UUID in its usual five groups.
func FormatUUID(id [16]byte) string {
	return fmt.Sprintf("%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:])
}

// WriteLayout prints a table of a volume's regions, if it has any.
func WriteLayout(w io.Writer, vol fsys.Volume) error {
	s, err := Summarize(vol)
	if err != nil || len(s.Layout) == 0 {
		return err
	}
	var text strings.Builder
	fmt.Fprintf(&text, "%-16s %12s %12s %10s\n", "region", "first block", "blocks", "size")
	for _, r := range s.Layout {
		fmt.Fprintf(&text, "%-16s %12d %12d %10s\n", r.Name, r.Start, r.Blocks, cli.FormatSize(int64(r.Blocks)*s.BlockSize))
	}
	_, err = io.WriteString(w, text.String())
	return err
}
