package lists

import (
	"html"
	"io"
	"regexp"
	"strconv"
	"strings"
)

// A scanner goes from tag to tag. The name has no prefix, and for an end tag starts with a slash.
type scanner struct {
	// source is nil once it has ended, and rest is what has been read of it but not scanned.
	source           io.Reader
	err              error
	rest             string
	name, attributes string
	isEmpty          bool
}

// fill keeps the longest tag, and the longest text after it, in view.
func (s *scanner) fill() {
	if s.source == nil || len(s.rest) >= 2*maxRowSize {
		return
	}
	const step = 1 << 20
	var window strings.Builder
	window.Grow(len(s.rest) + step)
	window.WriteString(s.rest)
	if size, err := io.Copy(&window, io.LimitReader(s.source, step)); err != nil {
		s.err = errDamagedBook
	} else if size < step {
		s.source = nil
	}
	s.rest = window.String()
}

func (s *scanner) next() bool {
	if s.fill(); s.err != nil {
		return false
	}
	view := s.rest[:min(len(s.rest), maxRowSize)]
	start := strings.IndexByte(view, '<')
	end := strings.IndexByte(view[max(start, 0):], '>')
	if start < 0 || end < 0 {
		if len(s.rest) > maxRowSize {
			s.err = errLongRow
		}
		return false
	}
	tag := s.rest[start+1 : start+end]
	s.rest = s.rest[start+end+1:]
	tag, s.isEmpty = strings.CutSuffix(tag, "/")
	length, colon := 0, -1
	for ; length < len(tag) && tag[length] > ' '; length++ {
		if tag[length] == ':' {
			colon = length
		}
	}
	if s.name, s.attributes = tag[colon+1:length], tag[length:]; colon > 0 && tag[0] == '/' {
		s.name = "/" + s.name
	}
	return true
}

func (s *scanner) attribute(name string) string {
	for rest := s.attributes; ; {
		equals := strings.IndexByte(rest, '=')
		if equals < 0 || equals+2 > len(rest) {
			return ""
		}
		value, after, _ := strings.Cut(rest[equals+2:], rest[equals+1:equals+2])
		if strings.TrimSpace(rest[:equals]) == name {
			return value
		}
		rest = after
	}
}

var escapedRune = regexp.MustCompile(`_x[0-9A-Fa-f]{4}_`)

// content returns the value or the runs of text up to an end tag, without the notes on how to pronounce them.
func (s *scanner) content(end string) string {
	var text string
	for isPhonetic, isOpen := false, !s.isEmpty; isOpen && s.next() && s.name != end; {
		if s.name == "rPh" || s.name == "/rPh" {
			isPhonetic = s.name == "rPh" && !s.isEmpty
		} else if (s.name == "t" || s.name == "v") && !s.isEmpty && !isPhonetic && len(text) <= maxQuoted {
			text += s.rest[:max(strings.IndexByte(s.rest, '<'), 0)]
		}
	}
	if text = html.UnescapeString(text); strings.Contains(text, "_x") {
		text = escapedRune.ReplaceAllStringFunc(text, func(escape string) string {
			r, _ := strconv.ParseUint(escape[2:6], 16, 16) // the pattern has checked it
			return string(rune(r))
		})
	}
	return strings.Clone(strings.TrimSpace(text)) // or it would keep the whole window in memory
}
