package manual

import (
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"
)

const opening = `.SH SYNOPSIS
.B roipd
.I COMMAND
.RI [ FLAGS ]
.RI [ ARGUMENTS ]
.SH DESCRIPTION
roipd is a radio-over-IP rack daemon.
It puts DMR repeaters, P25 systems, analog radios, phones and RTP consoles in shared talk groups.
One YAML file describes a site;
.B roipd init
writes a first one, and
.B roipd demo
needs none.
.PP
Results go to standard output and logs to standard error.
Flags may follow arguments.
.SH COMMANDS
`

const closing = `.SH SIGNALS
.TP
.B SIGHUP
A rack reloads its config, and passes it on to the other racks.
.TP
.BR SIGTERM ", " SIGINT
A rack hands over to the others, ends its calls properly and exits.
.SH EXIT STATUS
0 is success, 1 a failure and 2 a wrong call.
.SH ENVIRONMENT
.TP
.B ROIPD_TOKEN
The token for the rack that
.B \-\-url
names.
.SH FILES
.TP
.I /etc/roipd/roipd.yaml
The site's config, where the service and the commands that operate a rack look for it.
.TP
.I /etc/default/roipd
More flags for the service.
.TP
.I /var/lib/roipd
The service's records, recordings and state.
.SH SEE ALSO
The manual, with example configs, alert rules and a dashboard, is in
.I /usr/share/doc/roipd
or under
.IR /usr/local .
`

var special = strings.NewReplacer(`\`, `\e`, "-", `\-`, `"`, `\(dq`, "'", `\(aq`, "\n", "\n\\&")

// roff keeps a text from being taken for requests.
func roff(text string) string { return special.Replace(text) }

// Page returns roipd(1).
func Page(app *cli.App) string {
	var page strings.Builder
	fmt.Fprintf(&page, ".TH ROIPD 1 \"\" \"roipd %s\"\n.nh\n.ad l\n.SH NAME\nroipd \\- %s\n%s", roff(app.Version), roff(app.Usage), opening)
	for _, c := range commandsOf(app.Commands, "") {
		fmt.Fprintf(&page, ".SS \"%s\"\n\\&%s.\n", roff(strings.TrimSpace("roipd "+c.words+" "+c.ArgsUsage)), roff(strings.ToUpper(c.Usage[:1])+c.Usage[1:]))
		if c.Description != "" {
			fmt.Fprintf(&page, "\\&%s\n", roff(c.Description))
		}
		for _, o := range c.options() {
			fmt.Fprintf(&page, ".TP\n\\fB%s\\fR \\fI%s\\fR\n\\&%s\n", roff(strings.Join(o.names, ", ")), roff(o.value), roff(o.usage))
			if o.usual != "" {
				fmt.Fprintf(&page, "(default: %s)\n", roff(o.usual))
			}
		}
	}
	return page.String() + closing
}
