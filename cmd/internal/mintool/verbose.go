package mintool

import (
	"fmt"
	"strings"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys/minix"
)

func describeTable(w *strings.Builder, noun string, table *disk.PartitionTable) {
	fmt.Fprintf(w, "\n%s %s table, in sectors of 512 bytes:\n", table.Scheme, noun)
	fmt.Fprintf(w, "  %4s %-5s %10s %10s  %s\n", "slot", "boot", "first", "size", "type")
	for n, p := range table.Slots {
		switch {
		case p.Type != "":
			fmt.Fprintf(w, "  %4d %-5t %10d %10d  %s\n", n, p.Bootable, p.Start/disk.SectorSize, p.Size/disk.SectorSize, p.Type)
		case table.Scheme == disk.MBR:
			fmt.Fprintf(w, "  %4d empty\n", n)
		}
	}
}

func describeSuperblock(w *strings.Builder, sb minix.Superblock) {
	fmt.Fprintf(w, `
Superblock Contents:
Stored Fields:
  ninodes       %10d
  i_blocks      %10d
  z_blocks      %10d
  firstdata     %10d
  log_zone_size %10d (zone size: %d)
  max_file      %10d
  magic         %#10x (version %d, names of %d bytes)
  zones         %10d
  blocksize     %10d
  subversion    %10d
`, sb.Inodes, sb.InodeMapBlocks, sb.ZoneMapBlocks, sb.FirstDataZone, sb.LogZoneSize, sb.ZoneSize(),
		sb.MaxFileSize, sb.Magic, sb.Version, sb.NameLength, sb.Zones, sb.BlockSize, sb.Subversion)
}

func describeInode(w *strings.Builder, in minix.Inode) {
	stamp := func(t time.Time) string { return fmt.Sprintf("%10d --- %s", t.Unix(), t.Format(time.ANSIC)) }
	fmt.Fprintf(w, `
File inode:
  number        %10d
  mode          %#10x (%s)
  links         %10d
  uid           %10d
  gid           %10d
  size          %10d
  atime         %s
  mtime         %s
  ctime         %s
`, in.Ino, uint32(in.Mode), in.Mode, in.Links, in.UID, in.GID, in.Size, stamp(in.Atime), stamp(in.Mtime), stamp(in.Ctime))
	for i, zone := range in.Direct {
		fmt.Fprintf(w, "  zone[%d]       %10d\n", i, zone)
	}
	for i, name := range [...]string{"indirect", "double", "triple"} {
		fmt.Fprintf(w, "  %-13s %10d\n", name, in.Indirect[i])
	}
}
