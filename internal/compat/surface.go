// Package compat reads from a build of roipd what programs can rely on, so that "make compat" can compare a release
// with the working tree. Both are read by the same code: no list of names is kept anywhere.
package compat

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A Surface is one kind of interface of one build, as statements such as "roipd status --json".
type Surface struct {
	// offers must all be in a later build, with the same details.
	offers map[string]string
	// limits may only widen.
	limits map[string]limit
	// demands are what a caller must give, each with the offer that it belongs to. Only a new offer may bring new ones.
	demands map[string]string
}

type limit struct{ least, most string }

func newSurface() Surface {
	return Surface{offers: map[string]string{}, limits: map[string]limit{}, demands: map[string]string{}}
}

func (s Surface) offer(statement string) { s.offers[statement] = "" }

// Has reports whether the build offers this.
func (s Surface) Has(statement string) bool {
	_, has := s.offers[statement]
	return has
}

// Breaks lists what a program that was written against s cannot rely on in a later build.
func (s Surface) Breaks(later Surface) (breaks []string) {
	for statement, was := range s.offers {
		switch is, has := later.offers[statement]; {
		case !has && !s.isPartOfALoss(statement, later):
			breaks = append(breaks, statement+" is gone")
		case has && !isSame(was, is):
			breaks = append(breaks, fmt.Sprintf("%s was %q and is %q", statement, was, is))
		}
	}
	for statement, is := range later.limits {
		was, wasLimited := s.limits[statement]
		switch {
		case !s.Has(statement):
		case !wasLimited:
			breaks = append(breaks, fmt.Sprintf("%s had no limit and takes %s to %s", statement, is.least, is.most))
		case !is.includes(was):
			breaks = append(breaks, fmt.Sprintf("%s took %s to %s and takes %s to %s", statement, was.least, was.most, is.least, is.most))
		}
	}
	for demand, owner := range later.demands {
		if _, wasDemanded := s.demands[demand]; !wasDemanded && s.Has(owner) {
			breaks = append(breaks, demand+", which is new")
		}
	}
	slices.Sort(breaks)
	return breaks
}

// isPartOfALoss keeps a lost command or route from being reported again for each of its flags and fields.
func (s Surface) isPartOfALoss(statement string, later Surface) bool {
	for i, letter := range statement {
		if whole := statement[:i]; (letter == ' ' || letter == ':') && s.Has(whole) && !later.Has(whole) {
			return true
		}
	}
	return false
}

func (l limit) includes(other limit) bool {
	return (l.least == other.least || quantity(l.least) <= quantity(other.least)) &&
		(l.most == other.most || quantity(l.most) >= quantity(other.most))
}

// isSame takes "3m" and "180s" for the same.
func isSame(a, b string) bool { return a == b || quantity(a) == quantity(b) }

var units = map[string]float64{"": 1, "d": 24 * 60 * 60, "KB": 1e3, "MB": 1e6, "GB": 1e9, "TB": 1e12}

// quantity reads a number, a time or a size. Anything else is NaN, which compares with nothing.
func quantity(text string) float64 {
	if duration, err := time.ParseDuration(text); err == nil {
		return duration.Seconds()
	}
	for suffix, scale := range units {
		digits, hasSuffix := strings.CutSuffix(text, suffix)
		if number, err := strconv.ParseFloat(digits, 64); hasSuffix && err == nil {
			return number * scale
		}
	}
	return math.NaN()
}
