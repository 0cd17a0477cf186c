//go:build !linux && !darwin && !windows

package speaker

import "errors"

// Open fails, since roipd has no sound on this system.
func Open(string) (Speaker, error) {
	return nil, errors.New("no sound on this system; record with --out")
}
