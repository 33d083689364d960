package image

import (
	"bytes"
	"fmt"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

// RefuseSource returns an error if a destination that is written in place may be the
// image of that name, from which src comes, under another address. Every writer leaves
// the journal's heads different, and so does a backup, so they tell the two apart.
func (d *Destination) RefuseSource(f *Flags, name string, src *Device) error {
	if d.partial != "" {
		return nil
	}
	sb, err := layout.ReadSuperblock(src)
	if err != nil {
		return err
	}
	// What is held, or admits only one client, cannot also be open as the destination.
	whole, err := f.openWhole(name, disk.FileOptions{ReadOnly: true})
	if err != nil {
		return nil
	}
	defer closeQuietly(whole)
	part, err := f.selectPart(whole, true)
	if err != nil {
		return err
	}
	off := sb.Journal.Start.Offset()
	if src.Container != nil {
		off += src.Container.Info().HeaderSize
	}
	heads, theirs := make([]byte, layout.JournalHeads*layout.BlockSize), make([]byte, layout.JournalHeads*layout.BlockSize)
	if _, err := part.ReadAt(heads, off); err != nil {
		return err
	}
	for _, at := range [...]int64{off, off + part.ticket().Start} {
		if _, err := d.ReadAt(theirs, at); err == nil && bytes.Equal(heads, theirs) {
			return fmt.Errorf("%s: it is %s under another name, or an exact copy of it already", d.Info().Name, name)
		}
	}
	return nil
}
