package configs

import (
	"fmt"
	"slices"
	"strings"
)

// maxProblems is as many as are worth reading at once.
const maxProblems = 50

// A Problem is one thing that is wrong with a file.
type Problem struct {
	File string `json:"file"`
	Line int    `json:"line,omitempty"`
	// Path leads to the value, as in /talkgroups/0/radio/1/slot.
	Path  string `json:"path,omitempty"`
	Cause string `json:"cause"`
	Cure  string `json:"cure"`
}

func (p Problem) String() string {
	if p.Line == 0 {
		return fmt.Sprintf("%s: %s; %s", p.File, p.Cause, p.Cure)
	}
	return fmt.Sprintf("%s:%d: %s; %s", p.File, p.Line, p.Cause, p.Cure)
}

// Problems is the error that Load returns, in the order of the file.
type Problems []Problem

func (p Problems) Error() string {
	lines := make([]string, len(p))
	for i, problem := range p {
		lines[i] = problem.String()
	}
	return strings.Join(lines, "\n")
}

// suggest says what was probably meant by a word that is not among the known ones.
func suggest(word string, known []string) string {
	simple := func(s string) string {
		return strings.NewReplacer("-", "", "_", "", " ", "").Replace(strings.ToLower(s))
	}
	best, bestDistance := "", 1+min(len(word)/3, 2)
	for _, candidate := range known {
		if d := editDistance(simple(word), simple(candidate)); d < bestDistance {
			best, bestDistance = candidate, d
		}
	}
	switch {
	case best != "":
		return fmt.Sprintf("did you mean %q?", best)
	case len(known) == 1:
		return "use " + known[0]
	case len(known) > 24:
		known = append(slices.Clip(known[:24]), "...")
	}
	return "use one of: " + strings.Join(known, ", ")
}

// editDistance counts insertions, deletions, changes and swaps of neighbours.
func editDistance(a, b string) int {
	if len(a) > len(b)+3 || len(b) > len(a)+3 {
		return len(a) + len(b)
	}
	d := make([][]int, len(a)+1)
	for i := range d {
		d[i] = make([]int, len(b)+1)
		for j := range d[i] {
			if i == 0 || j == 0 {
				d[i][j] = i + j
				continue
			}
			d[i][j] = 1 + min(d[i-1][j], d[i][j-1], d[i-1][j-1])
			if a[i-1] == b[j-1] {
				d[i][j] = d[i-1][j-1]
			} else if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				d[i][j] = min(d[i][j], d[i-2][j-2]+1)
			}
		}
	}
	return d[len(a)][len(b)]
}
