package dv3000

import "github.com/roipd/roipd/codec"

func (toy) Splice(codec.Format, [][]byte, [][]byte) codec.Converter { return nil }

func (toy) Shorten(codec.Format) codec.Shortener { return nil }
