package dv3000

import "github.com/roipd/roipd/codec"

func (toy) Shorten(codec.Format) codec.Shortener { return nil }
