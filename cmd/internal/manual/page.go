package manual

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/inodefs/inodefs/cmd/internal/version"
)

// page returns a command's manual page, in the macros of man(7).
func page(cmd *cobra.Command) string {
	var p roff
	release, _, _ := strings.Cut(version.String(), " ")
	fmt.Fprintf(&p, ".TH %s %s \"\" \"inodefs %s\"\n.nh\n.ad l\n", escape(strings.ToUpper(pageName(cmd))), section(cmd), escape(release))
	fmt.Fprintf(&p, ".SH NAME\n%s \\- %s\n", escape(pageName(cmd)), escape(cmd.Short))

	usage := strings.TrimPrefix(cmd.UseLine(), cmd.CommandPath())
	if cmd.HasAvailableSubCommands() {
		usage = " COMMAND" + usage
	}
	fmt.Fprintf(&p, ".SH SYNOPSIS\n\\fB%s\\fR%s\n", escape(cmd.CommandPath()), escape(usage))

	if cmd.Long != "" {
		p.WriteString(".SH DESCRIPTION\n")
		p.prose(cmd.Long)
	}
	if len(cmd.Aliases) > 0 {
		p.prose("Also called: " + strings.Join(cmd.Aliases, ", ") + ".")
	}
	if cmd.HasAvailableSubCommands() {
		p.WriteString(".SH COMMANDS\n")
		for _, sub := range subcommands(cmd) {
			fmt.Fprintf(&p, ".TP\n.BR %s (%s)\n%s\n", escape(pageName(sub)), section(sub), escape(sub.Short))
		}
	}

	cmd.InitDefaultHelpFlag()
	cmd.InitDefaultVersionFlag()
	p.WriteString(".SH OPTIONS\n")
	cmd.LocalFlags().VisitAll(p.option)
	cmd.InheritedFlags().VisitAll(p.option)

	if cmd.Example != "" {
		p.WriteString(".SH EXAMPLES\n")
		p.verbatim(cmd.Example)
	}
	if pageName(cmd) != "inodefs" {
		p.WriteString(".SH SEE ALSO\n.BR inodefs (1)\n")
	}
	return p.String()
}

// A roff is a page being written.
type roff struct{ strings.Builder }

// prose writes help text. A paragraph with an indented line keeps its layout.
func (p *roff) prose(text string) {
	for paragraph := range strings.SplitSeq(strings.Trim(text, "\n"), "\n\n") {
		p.WriteString(".PP\n")
		if strings.Contains("\n"+paragraph, "\n ") {
			p.verbatim(paragraph)
		} else {
			fmt.Fprintln(p, escape(paragraph))
		}
	}
}

func (p *roff) verbatim(text string) {
	fmt.Fprintf(p, ".EX\n%s\n.EE\n", escape(strings.Trim(text, "\n")))
}

func (p *roff) option(flag *pflag.Flag) {
	if flag.Hidden {
		return
	}
	p.WriteString(".TP\n")
	if flag.Shorthand != "" {
		fmt.Fprintf(p, `\fB\-%s\fR, `, flag.Shorthand)
	}
	fmt.Fprintf(p, `\fB%s\fR`, escape("--"+flag.Name))
	value, usage := pflag.UnquoteUsage(flag)
	if value != "" {
		fmt.Fprintf(p, ` \fI%s\fR`, escape(value))
	}
	if !slices.Contains([]string{"", "0", "0s", "false", "[]"}, flag.DefValue) {
		usage += " (default " + flag.DefValue + ")"
	}
	fmt.Fprintf(p, "\n%s\n", escape(usage))
}

// escape keeps text from being read as requests, and keeps what a reader would
// copy from being turned into typographer's dashes and quotes.
func escape(text string) string {
	text = strings.NewReplacer(`\`, `\e`, `-`, `\-`, `'`, `\(aq`, "`", `\(ga`, `~`, `\(ti`, `^`, `\(ha`, "\n.", "\n\\&.").Replace("\n" + text)
	return text[1:]
}
