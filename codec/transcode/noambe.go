//go:build noambe

package transcode

import "github.com/roipd/roipd/codec/internal/mbe"

// hasAMBE keeps Software from asking for the reader and the writer that this build does not have.
const hasAMBE = false

func newAMBEReader() mbe.Reader { return nil }

func newAMBEWriter() mbe.Writer { return nil }
