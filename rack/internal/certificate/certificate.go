// Package certificate keeps a rack's TLS certificate, and takes up a renewed one without a signal.
package certificate

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"sync"
	"time"
)

const (
	// rereadAfter is how old a reading of the files may be when it is used.
	rereadAfter = 2 * time.Second
	// patience is how long a reading is waited for, so that a disk that hangs delays handshakes only once.
	patience = 250 * time.Millisecond
	// slowTime is how long a reading may take before that counts as trouble.
	slowTime      = 5 * time.Second
	expiryWarning = 14 * 24 * time.Hour
)

// A Source gives the newest certificate that could be read. It is safe for concurrent use.
type Source struct {
	load func() (tls.Certificate, error)
	log  *slog.Logger

	mu      sync.Mutex
	current *tls.Certificate
	failure error
	// reading is closed when the reading that began at readAt is over, and is nil from then on.
	reading chan struct{}
	readAt  time.Time
}

// Open reads the certificate for the first time.
func Open(load func() (tls.Certificate, error), log *slog.Logger) (*Source, error) {
	first, err := load()
	if err != nil {
		return nil, err
	}
	return &Source{load: load, log: log, current: &first, readAt: time.Now()}, nil
}

// Current returns the certificate to use now.
func (s *Source) Current() *tls.Certificate {
	s.mu.Lock()
	if s.reading == nil && time.Since(s.readAt) >= rereadAfter {
		s.reading, s.readAt = make(chan struct{}), time.Now()
		go s.read()
	}
	reading, deadline := s.reading, s.readAt.Add(patience)
	s.mu.Unlock()
	if reading != nil {
		select {
		case <-reading:
		case <-time.After(time.Until(deadline)):
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.current
}

func (s *Source) read() {
	loaded, err := s.load()
	s.mu.Lock()
	defer s.mu.Unlock()
	if err == nil {
		s.current = &loaded
	} else if s.failure == nil {
		s.log.Warn("the certificate cannot be read again; the old one stays in use", "error", err)
	}
	close(s.reading)
	s.reading, s.failure = nil, err
}

// Trouble says why the certificate needs attention, if it does.
func (s *Source) Trouble() error {
	expiry := s.Current().Leaf.NotAfter
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.reading != nil && time.Since(s.readAt) > slowTime:
		return fmt.Errorf("reading its files has taken over %s", slowTime)
	case s.failure != nil:
		return s.failure
	case time.Until(expiry) < expiryWarning:
		return fmt.Errorf("it is valid only until %s", expiry.Format(time.RFC3339))
	}
	return nil
}
