package dv3000

import "github.com/roipd/roipd/codec"

// Shorten returns the software engine's shortener: a chip cannot work on a frame's parameters.
func (p *Pool) Shorten(format codec.Format) codec.Shortener { return p.software.Shorten(format) }
