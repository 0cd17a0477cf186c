package dv3000

import "github.com/roipd/roipd/codec"

// Shorten returns the software engine's shortener: a chip cannot work on a frame's parameters.
func (p *Pool) Shorten(format codec.Format) codec.Shortener { return p.software.Shorten(format) }

// Splice is the software engine's, likewise.
func (p *Pool) Splice(format codec.Format, heard, runUp [][]byte) codec.Converter {
	return p.software.Splice(format, heard, runUp)
}
