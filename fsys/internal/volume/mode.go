package volume

import "io/fs"

// fileTypes relates each type to its io/fs bits and its letter in ls -l.
var fileTypes = [...]struct {
	mode   Mode
	bits   fs.FileMode
	letter byte
}{
	{TypeRegular, 0, '-'},
	{TypeDir, fs.ModeDir, 'd'},
	{TypeSymlink, fs.ModeSymlink, 'l'},
	{TypeChar, fs.ModeDevice | fs.ModeCharDevice, 'c'},
	{TypeBlock, fs.ModeDevice, 'b'},
	{TypeFIFO, fs.ModeNamedPipe, 'p'},
	{TypeSocket, fs.ModeSocket, 's'},
}

// specialBits does the same for the bits that ls -l shows in an execute column:
// the first letter with permission to execute, the second without.
var specialBits = [...]struct {
	mode    Mode
	bits    fs.FileMode
	column  int
	letters string
}{
	{SetUID, fs.ModeSetuid, 3, "sS"},
	{SetGID, fs.ModeSetgid, 6, "sS"},
	{Sticky, fs.ModeSticky, 9, "tT"},
}

// ModeOf converts a mode of package io/fs. An irregular file's has no type.
func ModeOf(m fs.FileMode) Mode {
	mode := Mode(m.Perm())
	for _, t := range fileTypes {
		if m.Type() == t.bits {
			mode |= t.mode
		}
	}
	for _, s := range specialBits {
		if m&s.bits != 0 {
			mode |= s.mode
		}
	}
	return mode
}

// FileMode converts m for package io/fs. Permissions alone stay so.
func (m Mode) FileMode() fs.FileMode {
	mode := fs.FileMode(m) & fs.ModePerm
	for _, t := range fileTypes {
		if m.Type() == t.mode {
			mode |= t.bits
		}
	}
	for _, s := range specialBits {
		if m&s.mode != 0 {
			mode |= s.bits
		}
	}
	return mode
}

// String returns m as ls -l shows it, such as "drwxrwxrwt".
func (m Mode) String() string {
	text := []byte("?rwxrwxrwx")
	for _, t := range fileTypes {
		if m.Type() == t.mode {
			text[0] = t.letter
		}
	}
	for bit := range 9 {
		if m&(1<<bit) == 0 {
			text[9-bit] = '-'
		}
	}
	for _, s := range specialBits {
		switch {
		case m&s.mode == 0:
		case text[s.column] == 'x':
			text[s.column] = s.letters[0]
		default:
			text[s.column] = s.letters[1]
		}
	}
	return string(text)
}
