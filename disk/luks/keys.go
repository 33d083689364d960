package luks

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"syscall"

	"github.com/inodefs/inodefs/disk/internal/reason"
)

var errChanged = reason.New("another program has just changed its keys; try again", syscall.EBUSY)

// AddKey lets another passphrase unlock the container, and returns the number of its slot.
func (c *Container) AddKey(key Key, passphrase []byte, cost Cost) (int, error) {
	if !c.digest.matches(key) {
		return 0, ErrWrongKey
	}
	s, err := c.stored.vacancy(len(key), cost)
	if err != nil {
		return 0, err
	}
	material, err := s.seal(key, passphrase)
	if err != nil {
		return 0, err
	}
	return s.number, c.update(func() error {
		if err := put(c.dev, material, s.area.offset); err != nil {
			return err
		}
		return c.stored.add(c.dev, s)
	})
}

// ChangeKey replaces a passphrase, in every slot that has it, and returns the number of
// the new one's slot. It needs room for one more. The volume key stays the same.
func (c *Container) ChangeKey(old, replacement []byte, cost Cost) (int, error) {
	key, slots, err := c.openedBy(old)
	if err != nil {
		return 0, err
	}
	defer clear(key)
	number, err := c.AddKey(key, replacement, cost)
	if err != nil {
		return 0, err
	}
	return number, c.wipe(slots...)
}

// RemoveKey wipes every slot that a passphrase opens.
func (c *Container) RemoveKey(passphrase []byte) error {
	key, slots, err := c.openedBy(passphrase)
	if clear(key); err != nil {
		return err
	}
	return c.wipe(slots...)
}

// RemoveSlot wipes a slot whose passphrase need not be known. It takes the passphrase
// of another slot, as proof that the container can still be opened.
func (c *Container) RemoveSlot(number int, other []byte) error {
	i := slices.IndexFunc(c.slots, func(s slot) bool { return s.number == number })
	switch {
	case i < 0:
		return invalid("key slot %d is not in use", number)
	case len(c.slots) == 1:
		return ErrLastKey
	}
	key, err := c.search(other, slices.Delete(slices.Clone(c.slots), i, i+1))
	if clear(key); err != nil {
		return err
	}
	return c.wipe(c.slots[i])
}

// Mend rewrites a copy of the header that is damaged or out of date.
func (c *Container) Mend() error { return c.update(func() error { return nil }) }

// openedBy returns the volume key and all slots that a passphrase opens. A slot that
// cannot be tried is an error, since the passphrase might live on in it.
func (c *Container) openedBy(passphrase []byte) (key Key, opened []slot, err error) {
	for _, s := range c.slots {
		found, err := s.open(c.dev, passphrase)
		if err != nil {
			return nil, nil, fmt.Errorf("key slot %d cannot be tried, and must be removed first: %w", s.number, err)
		}
		if c.digest.matches(found) {
			clear(key)
			key, opened = found, append(opened, s)
		}
	}
	if key == nil {
		return nil, nil, ErrWrongKey
	}
	return key, opened, nil
}

// wipe takes each slot out of the header, and only then overwrites its area.
func (c *Container) wipe(slots ...slot) error {
	if len(slots) == len(c.slots) {
		return ErrLastKey
	}
	for _, s := range slots {
		err := c.update(func() error {
			if err := c.stored.remove(c.dev, s); err != nil {
				return err
			}
			return put(c.dev, random(int(s.area.size)), s.area.offset)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// update makes a change to the header, and reads the result.
//
// It first looks for a change made meanwhile, since a remote disk has no lock and a
// derivation takes seconds. Then it mends: a copy that a crash left behind may list
// an area that is about to be reused, and is all there is while the other is written.
func (c *Container) update(change func() error) error {
	now, err := readHeader(c.dev)
	if err != nil {
		return err
	}
	if !reflect.DeepEqual(now.stored, c.stored) {
		return errChanged
	}
	// What a killed process left may not be durable yet.
	if err = c.dev.Flush(); err == nil {
		err = c.stored.mend(c.dev)
	}
	if err == nil {
		err = change()
	}
	now, readErr := readHeader(c.dev)
	if readErr == nil {
		c.header = now
	}
	return errors.Join(err, readErr)
}
