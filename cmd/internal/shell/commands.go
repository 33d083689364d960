package shell

import (
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"
)

// A command is a row of the table that parsing, help and completion all read.
type command struct {
	names    string // its own, then its aliases
	flags    string // the letters that it takes
	args     string // "NAME", an optional "[NAME]", or "NAME..." for one or more
	literal  bool   // no word is a flag, even if it begins with a dash
	noVolume bool   // it runs with no image open
	summary  string
	run      func(*call) error
}

var commands []command

func init() { // not an initializer, since help refers back to the table
	commands = []command{
		{names: "ls", flags: "ahlN", args: "[PATH...]", run: (*call).ls, summary: "list directories; -l in full, -lh with units, -a with . and .."},
		{names: "cd moveDir", args: "[PATH]", run: (*call).cd, summary: "change directory, by default to the root"},
		{names: "pwd", flags: "N", run: (*call).pwd, summary: "show the current directory"},
		{names: "tree", flags: "N", args: "[PATH]", run: (*call).tree, summary: "list a whole tree, with sizes and a total"},
		{names: "stat", flags: "N", args: "[PATH...]", run: (*call).stat, summary: "show inodes, and where their blocks lie"},
		{names: "cat", args: "PATH...", run: (*call).cat, summary: "show the contents of files"},
		{names: "readFile", flags: "N", args: "PATH", run: (*call).readFile, summary: "show a file's inode, then its contents"},
		{names: "readDir", flags: "N", args: "[PATH]", run: (*call).readDir, summary: "show a directory's inode, then its entries and theirs"},

		{names: "touch mk", args: "PATH...", run: (*call).touch, summary: "make empty files, or update their times"},
		{names: "mkdir createDir", flags: "p", args: "PATH...", run: (*call).mkdir, summary: "make directories; -p with their parents"},
		{names: "createFile", args: "PATH SIZE", run: (*call).createFile, summary: "make a file of random printable text"},
		{names: "cp copyFile", flags: "r", args: "SOURCE... DEST", run: (*call).cp, summary: "copy files; -r copies trees as they are"},
		{names: "copy", flags: "r", args: "PATH", run: (*call).copyHere, summary: "copy into the current directory"},
		{names: "mv move", args: "SOURCE... DEST", run: (*call).mv, summary: "move or rename"},
		{names: "ln link", flags: "s", args: "TARGET NAME", run: (*call).ln, summary: "make a hard link; -s a symbolic one"},
		{names: "rm", flags: "rf", args: "PATH...", run: (*call).rm, summary: "remove files or empty directories; -r trees, -f even if missing"},
		{names: "unlink deleteFile", args: "PATH...", run: (*call).unlink, summary: "remove files"},
		{names: "rmdir", args: "PATH...", run: (*call).rmdir, summary: "remove empty directories"},
		{names: "deleteDir", run: (*call).deleteDir, summary: "remove the current directory with all in it, and go up"},
		{names: "chmod", args: "MODE PATH...", literal: true, run: (*call).chmod, summary: "set permissions, as in 640 or u+x,go-w"},
		{names: "chown", args: "UID[:GID] PATH...", run: (*call).chown, summary: "set the owner, the group or both"},

		{names: "w", args: "PATH N DATA", literal: true, run: (*call).overwrite, summary: "replace a file's contents with the next N bytes of the line"},
		{names: "i", args: "PATH POS N DATA", literal: true, run: (*call).insert, summary: "insert the next N bytes of the line at POS"},
		{names: "d", args: "PATH POS N", literal: true, run: (*call).cut, summary: "delete N bytes at POS"},

		{names: "open", args: "PATH r|w|rw", run: (*call).open, summary: "open a file and show its descriptor; w and rw create it"},
		{names: "read", args: "FD N", literal: true, run: (*call).read, summary: "show up to N bytes, and a newline"},
		{names: "write", args: "FD TEXT...", literal: true, run: (*call).write, summary: "write text at the descriptor's offset"},
		{names: "seek", args: "FD OFFSET", literal: true, run: (*call).seek, summary: "set a descriptor's offset"},
		{names: "close", args: "FD", literal: true, run: (*call).close, summary: "close a descriptor"},

		{names: "import", args: "HOSTPATH PATH", run: (*call).importTree, summary: "copy a file or a tree in from the host"},
		{names: "export", args: "PATH HOSTPATH", run: (*call).exportTree, summary: "copy a file or a tree out to the host"},

		{names: "create", args: "IMAGE BLOCKS", noVolume: true, run: (*call).createImage, summary: "in a shell started with no image, make one and open it"},
		{names: "mount", args: "IMAGE", noVolume: true, run: (*call).mount, summary: "in a shell started with no image, open one"},
		{names: "df infoBlock", run: (*call).df, summary: "show free blocks and inodes, and the layout"},
		{names: "sync", run: (*call).sync, summary: "make everything so far durable"},
		{names: "login", args: "UID[:GID]", literal: true, run: (*call).login, summary: "act as another user"},
		{names: "whoami", run: (*call).whoami, summary: "show the user's number"},
		{names: "mkfs f", run: (*call).mkfs, summary: "format afresh, losing every file"},
		{names: "help", args: "[COMMAND]", noVolume: true, run: (*call).help, summary: "list the commands, or explain one"},
		{names: "exit quit e", noVolume: true, run: (*call).exit, summary: "leave; everything is kept"},
	}
}

// lookup returns the command with that name or alias, or nil.
func lookup(name string) *command {
	for i := range commands {
		for known := range strings.FieldsSeq(commands[i].names) {
			if known == name {
				return &commands[i]
			}
		}
	}
	return nil
}

// commandNames returns every name and alias, sorted.
func commandNames() []string {
	var names []string
	for _, c := range commands {
		names = append(names, strings.Fields(c.names)...)
	}
	slices.Sort(names)
	return names
}

func unknownCommand(name string) error {
	for _, known := range commandNames() {
		if strings.EqualFold(known, name) {
			return fmt.Errorf("unknown command %q; did you mean %s?", name, known)
		}
	}
	return fmt.Errorf("unknown command %.40q; 'help' lists them", name)
}

func (c *command) params() []string { return strings.Fields(c.args) }

// dataFollows reports whether the argument after the first n is DATA, which is
// no word but as many bytes as the argument before it says.
func (c *command) dataFollows(n int) bool {
	return strings.HasSuffix(c.args, " DATA") && n == len(c.params())-1
}

func (c *command) synopsis(name string) string {
	if c.flags != "" {
		name += " [-" + c.flags + "]"
	}
	return strings.TrimSpace(name + " " + c.args)
}

// Help returns the table of commands, one to a line.
func Help() string { return describe(commands...) }

func describe(commands ...command) string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, c := range commands {
		name, aliases, _ := strings.Cut(c.names, " ")
		if aliases != "" {
			aliases = " (also " + strings.ReplaceAll(aliases, " ", ", ") + ")"
		}
		fmt.Fprintf(table, "  %s\t%s%s\n", c.synopsis(name), c.summary, aliases)
	}
	_ = table.Flush() // into memory
	if slices.ContainsFunc(commands, func(c command) bool { return strings.Contains(c.flags, "N") }) {
		text.WriteString("-N writes names byte for byte, where control characters would be escaped.\n")
	}
	return text.String()
}

func (c *call) help() error {
	if len(c.args) == 0 {
		return c.printf("%s", Help())
	}
	topic := lookup(c.args[0])
	if topic == nil {
		return unknownCommand(c.args[0])
	}
	return c.printf("%s", describe(*topic))
}
