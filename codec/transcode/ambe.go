//go:build !noambe

package transcode

import (
	"github.com/roipd/roipd/codec/internal/ambe"
	"github.com/roipd/roipd/codec/internal/mbe"
)

const hasAMBE = true

func newAMBEReader() mbe.Reader { return new(ambe.Reader) }

func newAMBEWriter() mbe.Writer { return new(ambe.Writer) }
