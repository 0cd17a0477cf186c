package dv3000

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"
)

// handshake resets the chip and sets every channel to the DMR rate. It returns the channels as packets name them.
func (s *session) handshake() (product string, channels []int, err error) {
	if err := s.reset(); err != nil {
		return "", nil, fmt.Errorf("resetting the chip: %w", err)
	}
	text, err := s.ask(appendControl(nil, noChannel, fieldProduct), fieldProduct)
	if err != nil {
		return "", nil, fmt.Errorf("asking for the product name: %w", err)
	}
	text, _, _ = bytes.Cut(text, []byte{0})
	product, channels = string(text), []int{noChannel}
	if strings.HasPrefix(product, "AMBE3003") {
		channels = []int{0, 1, 2}
	}
	for _, channel := range channels {
		if err := s.set(appendControl(nil, channel, fieldRate, rateDMR), fieldRate); err != nil {
			return "", nil, fmt.Errorf("setting the DMR rate: %w", err)
		}
	}
	return product, channels, nil
}

// reset leaves the chip with parity off. Until it answers there is no knowing whether it demands parity.
func (s *session) reset() error {
	if err := s.link.resync(); err != nil {
		return err
	}
	rest, err := s.ask(appendControl(nil, noChannel, fieldReset), fieldReady)
	if errors.Is(err, errStalled) {
		rest, err = s.ask(withParity(fieldReset), fieldReady)
	}
	if err == nil && len(rest) > 0 && rest[0] == fieldParity {
		return s.set(withParity(fieldParityMode, 0), fieldParityMode)
	}
	return err
}

// set sends a control packet whose answer is a status.
func (s *session) set(request []byte, field byte) error {
	status, err := s.ask(request, field)
	if err == nil && (len(status) == 0 || status[0] != 0) {
		return fmt.Errorf("the chip refused, with status %x", status)
	}
	return err
}

// ask sends a control packet and returns what follows the given field in the answer. Other answers are left over
// from before the reset.
func (s *session) ask(request []byte, field byte) ([]byte, error) {
	if _, err := s.link.Write(request); err != nil {
		return nil, err
	}
	timeout := time.After(answerTimeout)
	for {
		select {
		case <-s.ctx.Done():
			return nil, context.Cause(s.ctx)
		case <-timeout:
			return nil, errStalled
		case a := <-s.controls:
			if a.fields[0] == field {
				return a.fields[1:], nil
			}
		}
	}
}
