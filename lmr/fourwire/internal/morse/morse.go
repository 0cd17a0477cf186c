// Package morse sends text as a keyed tone.
package morse

import (
	"fmt"
	"strings"
	"time"

	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
)

var codes = map[rune]string{
	'A': ".-", 'B': "-...", 'C': "-.-.", 'D': "-..", 'E': ".", 'F': "..-.", 'G': "--.", 'H': "....", 'I': "..",
	'J': ".---", 'K': "-.-", 'L': ".-..", 'M': "--", 'N': "-.", 'O': "---", 'P': ".--.", 'Q': "--.-", 'R': ".-.",
	'S': "...", 'T': "-", 'U': "..-", 'V': "...-", 'W': ".--", 'X': "-..-", 'Y': "-.--", 'Z': "--..",
	'0': "-----", '1': ".----", '2': "..---", '3': "...--", '4': "....-", '5': ".....", '6': "-....",
	'7': "--...", '8': "---..", '9': "----.", '/': "-..-.", '-': "-....-", '.': ".-.-.-", ' ': "",
}

const (
	// dotAtOneWPM follows from the standard word, which is 50 dots long.
	dotAtOneWPM = time.Minute / 50
	// edge is the rise and fall of the tone in samples: a hard edge would click.
	edge = 32
)

// A Sender plays one text, as often as it is rewound.
type Sender struct {
	keyed         []bool // for each dot's time
	dot           int    // samples
	hz, amplitude float64

	tone     dsp.Oscillator
	sent     int // samples
	envelope int // 0 to edge
}

// New returns a sender of letters, digits, spaces and the signs / - and full stop.
func New(text string, wordsPerMinute int, hz, amplitude float64) (*Sender, error) {
	s := &Sender{dot: dsp.Samples(dotAtOneWPM) / wordsPerMinute, hz: hz, amplitude: amplitude}
	for _, letter := range strings.ToUpper(text) {
		code, known := codes[letter]
		if !known {
			return nil, fmt.Errorf("%q has no Morse code", letter)
		}
		for _, element := range code {
			if element == '-' {
				s.keyed = append(s.keyed, true, true)
			}
			s.keyed = append(s.keyed, true, false)
		}
		s.keyed = append(s.keyed, false, false)
		if letter == ' ' {
			s.keyed = append(s.keyed, false, false)
		}
	}
	return s, nil
}

// Duration is how long the text takes.
func (s *Sender) Duration() time.Duration {
	return time.Duration(len(s.keyed)*s.dot) * time.Second / time.Duration(dsp.Samples(time.Second))
}

// Rewind goes back to the start of the text.
func (s *Sender) Rewind() { s.sent, s.envelope = 0, 0 }

// Fill writes the next sound into a silent frame, or returns false when the text is over.
func (s *Sender) Fill(frame *dsp.Frame) bool {
	if s.sent >= len(s.keyed)*s.dot {
		return false
	}
	s.tone.Add(frame[:], s.hz, s.amplitude)
	for i := range frame {
		if n := s.sent / s.dot; n < len(s.keyed) && s.keyed[n] {
			s.envelope = min(s.envelope+1, edge)
		} else {
			s.envelope = max(s.envelope-1, 0)
		}
		frame[i] *= float32(s.envelope) / edge
		s.sent++
	}
	return true
}
