package image

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/sirupsen/logrus"

	"github.com/inodefs/inodefs/cmd/internal/holder"
	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys"
)

// A mount or a server holds its image for as long as it runs, and takes calls from the
// commands that would otherwise be refused. This file has both ends of that.

// Hold is Open for a mount or a server. A reader is refused an image that is being
// written, since one instant of that could end under it. A writer takes the image over
// from those who are reading its snapshots.
func (f *Flags) Hold(name string, opts fsys.Options) (*Volume, error) {
	own := *f
	own.exclusive = true
	var summons io.Closer
	if !opts.ReadOnly && !IsRemote(name) {
		// Readers must not be kept away while a passphrase is typed.
		if marked(name, (*holder.Image).AnySnapshotMarked) {
			if _, err := f.unlockHeld(name); err != nil {
				return nil, err
			}
		}
		if ticket, err := f.ticket(name); err == nil {
			summons, _ = holder.Summon(name, ticket) // Open meets the same errors
		}
	}
	vol, err := own.Open(name, opts)
	if err != nil {
		closeQuietly(summons)
		return nil, err
	}
	vol.sharing.summons = summons
	// This is done now because a mount may cover the image's name.
	if file, ok := vol.Device.Whole.(*disk.File); ok {
		vol.sharing.image, vol.sharing.err = reopen(file, vol.Writable())
	}
	return vol, nil
}

// reopen opens a file that is held once more.
func reopen(file *disk.File, writable bool) (*holder.Image, error) {
	image, err := holder.Open(file.Info().Name, writable)
	if err != nil {
		return nil, err
	}
	held, _ := file.Stat() // no information is the same as no other
	if named, _ := image.File().Stat(); !os.SameFile(held, named) {
		closeQuietly(image)
		return nil, errors.New("its name has passed to another file")
	}
	return image, nil
}

// sharing is what a Volume has in order to take calls.
type sharing struct {
	summons io.Closer // keeps readers away until they can be served
	image   *holder.Image
	err     error // why a file has no image
	server  *holder.Server
	settle  func() error
}

// Share lets other commands use a volume from Hold until it is closed. settle is as
// in holder.Config. If that cannot be done, they are refused as by any other holder.
func (v *Volume) Share(settle func() error) {
	v.sharing.settle = settle
	if err := v.listen(); err != nil && !errors.Is(err, errors.ErrUnsupported) {
		logrus.Warnf("%s: other commands will not be able to use it meanwhile: %v", v.name, err)
	}
	closeQuietly(v.sharing.summons)
	v.sharing.summons = nil
}

func (v *Volume) listen() (err error) {
	s := &v.sharing
	if s.image == nil {
		return s.err
	}
	config := holder.Config{Name: v.options.Holder, Ticket: v.Device.ticket(), Settle: s.settle}
	if v.Writable() {
		config.Engine, _ = v.Volume.(*fsys.Engine)
	}
	s.server, err = holder.Listen(s.image, config)
	return err
}

// hangUp ends every call, and reports whether any was being taken.
func (s *sharing) hangUp() bool {
	server := s.server
	if s.server = nil; server != nil {
		closeQuietly(server)
	}
	return server != nil
}

func (s *sharing) close() {
	if s.hangUp(); s.image != nil {
		closeQuietly(s.image)
	}
	closeQuietly(s.summons)
	*s = sharing{}
}

// closeQuietly closes what may be nil, and has nothing unsaved.
func closeQuietly(c io.Closer) {
	if c != nil {
		_ = c.Close()
	}
}

// ticket returns what stands for the volume on d in a call.
func (d *Device) ticket() holder.Ticket {
	start := d.Whole.Info().Size - d.disk.Info().Size
	if n := len(d.Choices); n > 0 {
		start += d.Choices[n-1].Table.Slots[d.Choices[n-1].Index].Start
	}
	return holder.Ticket{Start: start, Key: d.key}
}

// ticket is the same, but for the key, for a file that somebody else may hold.
func (f *Flags) ticket(path string) (holder.Ticket, error) {
	image, err := holder.Open(path, false)
	if err != nil {
		return holder.Ticket{}, err
	}
	defer closeQuietly(image)
	size, _ := image.File().Seek(0, io.SeekEnd) // a size of zero has no parts
	dev, err := f.selectPart(unlocked{file: image.File(), size: size}, true)
	if err != nil {
		return holder.Ticket{}, err
	}
	return dev.ticket(), nil
}

// A called holder comes with what was learned in calling it.
type called struct {
	*holder.Client
	encryption
}

// call calls the mount or server that holds an image. The result is nil if there is none.
func (f *Flags) call(name string, write bool) (*called, error) {
	if !served(name) {
		return nil, nil
	}
	image, err := holder.Open(name, write)
	if err != nil {
		return nil, err
	}
	defer closeQuietly(image)
	dev, err := f.unlockHeld(name)
	if err != nil {
		return nil, err
	}
	client, err := holder.Call(image, dev.ticket())
	if errors.Is(err, holder.ErrNobody) || errors.Is(err, holder.ErrGone) {
		return nil, nil
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w by %s; %w", name, disk.ErrLocked, f.holder(name), err)
	}
	return &called{client, dev.encryption}, nil
}

// marked reports whether an image has some mark. One that cannot be opened has none.
func marked(name string, has func(*holder.Image) bool) bool {
	if IsRemote(name) {
		return false
	}
	image, err := holder.Open(name, false)
	if err != nil {
		return false
	}
	defer closeQuietly(image)
	return has(image)
}

func served(name string) bool { return marked(name, (*holder.Image).Served) }

// reach returns a call to an image's holder, or if it has none, runs open instead.
func (f *Flags) reach(name string, write bool, open func() error) (*called, error) {
	for again := true; ; again = false {
		if client, err := f.call(name, write); client != nil || err != nil {
			return client, err
		}
		// A mount that was starting had the lock, but did not take calls yet.
		if err := open(); !again || !errors.Is(err, disk.ErrLocked) || !served(name) {
			return nil, err
		}
	}
}

// OpenOrCall opens an image for writing, or else calls its holder. Just one result is set.
func (f *Flags) OpenOrCall(name string) (dev *Device, _ *holder.Client, err error) {
	client, err := f.reach(name, true, func() (err error) {
		dev, err = f.OpenDevice(name, disk.FileOptions{})
		return err
	})
	if client == nil {
		return dev, nil, err
	}
	return nil, client.Client, nil
}
