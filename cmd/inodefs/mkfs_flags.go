package main

import (
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/transfer"
)

// A countFlag is zero until it is set. Unlike pflag's numbers, it does not take a
// leading 0 for octal.
type countFlag uint64

func (*countFlag) Type() string     { return "N" }
func (c *countFlag) String() string { return strconv.FormatUint(uint64(*c), 10) }

func (c *countFlag) Set(text string) error {
	n, err := strconv.ParseUint(text, 10, 64)
	if err != nil || n == 0 {
		return errors.New("a count is a whole number from 1 up, with no unit")
	}
	*c = countFlag(n)
	return nil
}

// A uuidFlag is all zeros until it is set.
type uuidFlag [16]byte

func (*uuidFlag) Type() string { return "UUID" }

func (u *uuidFlag) String() string {
	if *u == (uuidFlag{}) {
		return ""
	}
	return image.FormatUUID(*u)
}

func (u *uuidFlag) Set(text string) error {
	id, err := hex.DecodeString(strings.ReplaceAll(text, "-", ""))
	if err != nil || len(id) != len(u) || uuidFlag(id) == (uuidFlag{}) {
		return errors.New("a UUID is 32 hexadecimal digits, not all zero")
	}
	*u = uuidFlag(id)
	return nil
}

// An ownerFlag holds nil until it is set.
type ownerFlag struct{ *transfer.Owner }

func (*ownerFlag) Type() string { return "UID:GID" }

func (o *ownerFlag) String() string {
	if o.Owner == nil {
		return ""
	}
	return fmt.Sprintf("%d:%d", o.UID, o.GID)
}

func (o *ownerFlag) Set(text string) error {
	user, group, _ := strings.Cut(text, ":")
	uid, uidOK := cli.ParseID(user)
	gid, gidOK := cli.ParseID(group)
	if !uidOK || !gidOK {
		return errors.New("an owner is two numbers, such as 1000:1000")
	}
	o.Owner = &transfer.Owner{UID: uid, GID: gid}
	return nil
}

type modeFlag struct {
	fsys.Mode
	set bool
}

func (*modeFlag) Type() string { return "MODE" }

func (m *modeFlag) String() string {
	if !m.set {
		return ""
	}
	return strconv.FormatUint(uint64(m.Mode), 8)
}

func (m *modeFlag) Set(text string) error {
	mode, err := strconv.ParseUint(text, 8, 12)
	if err != nil || mode == 0 {
		return errors.New("a mode is octal and not 0, such as 755 or 1777")
	}
	m.Mode, m.set = fsys.Mode(mode), true
	return nil
}

// sourceDateEpoch returns the time that a reproducible build is to bear, or
// zero if the environment asks for none.
func sourceDateEpoch() (time.Time, error) {
	text := os.Getenv("SOURCE_DATE_EPOCH")
	if text == "" {
		return time.Time{}, nil
	}
	seconds, err := strconv.ParseUint(text, 10, 37) // to the year 6325
	if err != nil {
		return time.Time{}, cli.Usagef("SOURCE_DATE_EPOCH is %q, which is not a time in seconds since 1970", text)
	}
	return time.Unix(int64(seconds), 0), nil
}
