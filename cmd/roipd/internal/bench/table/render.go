package main

import (
	"fmt"
	"html"
	"slices"
	"strings"

	"github.com/roipd/roipd/cmd/roipd/internal/bench"
)

// A spread is one figure of every round, in rising order.
type spread []float64

func (r *run) spread(figure func(bench.Report) float64) (s spread) {
	for _, report := range r.reports {
		s = append(s, figure(report))
	}
	slices.Sort(s)
	return s
}

func (s spread) median() float64 { return (s[(len(s)-1)/2] + s[len(s)/2]) / 2 }

func (s spread) most() float64 { return s[len(s)-1] }

// format gives the median, and the range if the rounds differ. It is empty for a figure that is not known.
func (s spread) format(verb string) string {
	least, most := fmt.Sprintf(verb, s[0]), fmt.Sprintf(verb, s.most())
	switch {
	case s.most() == 0:
		return ""
	case least == most:
		return most
	default:
		return fmt.Sprintf(verb+" (%s–%s)", s.median(), least, most)
	}
}

func (r *run) cpu() spread { return r.spread(func(r bench.Report) float64 { return 100 * r.Cores }) }

// outcomes adds up the rounds, so that no damage is hidden by a median.
func (r *run) outcomes() string {
	var parts []string
	for _, kind := range []struct {
		name  string
		count func(bench.Report) int
	}{
		{"whole", func(r bench.Report) int { return r.Calls.Whole }},
		{"damaged", func(r bench.Report) int { return r.Calls.Damaged }},
		{"unheard", func(r bench.Report) int { return r.Calls.Unheard }},
		{"emergencies whole", func(r bench.Report) int { return r.Emergencies.Whole }},
		{"emergencies not whole", func(r bench.Report) int { return r.Emergencies.Damaged + r.Emergencies.Unheard }},
	} {
		total := 0
		for _, report := range r.reports {
			total += kind.count(report)
		}
		if total > 0 {
			parts = append(parts, fmt.Sprint(total, " ", kind.name))
		}
	}
	return strings.Join(parts, ", ")
}

func tabulate(works []work) string {
	text := "| Work | Server | CPU, % of a core | roipd's share of that | Delay p50, ms | Delay p99, ms | Calls of all rounds | MB | of that, files | Start, s | Reload, s |\n" +
		strings.Repeat("|---", 11) + "|\n"
	for _, w := range works {
		for i, r := range w.runs {
			share := ""
			if i > 0 {
				share = fmt.Sprintf("%.2f", w.runs[0].cpu().median()/r.cpu().median())
			}
			text += "| " + strings.Join([]string{
				w.name, r.server, r.cpu().format("%.2f"), share,
				r.spread(func(r bench.Report) float64 { return r.Delay.P50 }).format("%.1f"),
				r.spread(func(r bench.Report) float64 { return r.Delay.P99 }).format("%.1f"),
				r.outcomes(),
				r.spread(func(r bench.Report) float64 { return r.Memory }).format("%.0f"),
				r.spread(func(r bench.Report) float64 { return r.FileMemory }).format("%.0f"),
				r.spread(func(r bench.Report) float64 { return r.Start.Seconds }).format("%.2f"),
				r.spread(func(r bench.Report) float64 { return r.Reload.Seconds }).format("%.2f"),
			}, " | ") + " |\n"
		}
	}
	return text
}

// draw has a panel of bars for each work that has peers, each panel to its own scale.
func draw(works []work) string {
	const width, left, longest, line = 730, 100, 520, 22
	var panels strings.Builder
	y := 0
	for _, w := range works {
		if len(w.runs) < 2 {
			continue
		}
		y += line + 8
		fmt.Fprintf(&panels, "<text x=\"10\" y=\"%d\" font-weight=\"bold\">%s: CPU, %% of a core</text>\n", y, html.EscapeString(w.name))
		var most float64
		for _, r := range w.runs {
			most = max(most, r.cpu().median())
		}
		for i, r := range w.runs {
			y += line
			colour, length := "#9aa5b1", int(longest*r.cpu().median()/most)
			if i == 0 {
				colour = "#1f6feb"
			}
			fmt.Fprintf(&panels, `<text x="%d" y="%d" text-anchor="end">%s</text>`, left-8, y, html.EscapeString(r.server))
			fmt.Fprintf(&panels, `<rect x="%d" y="%d" width="%d" height="16" fill="%s"/>`, left, y-13, length, colour)
			fmt.Fprintf(&panels, "<text x=\"%d\" y=\"%d\">%.1f</text>\n", left+length+6, y, r.cpu().median())
		}
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="13">
<title>CPU time of roipd and its peers for the same work</title>
<rect width="%[1]d" height="%[2]d" fill="#fff"/>
%[3]s</svg>
`, width, y+line, &panels)
}
