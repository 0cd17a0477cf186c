package rack

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/roipd/roipd/configs"
)

const (
	// rereadAfter is how old a reading of the files may be when it is used, so that a renewal needs no signal.
	rereadAfter   = 2 * time.Second
	expiryWarning = 14 * 24 * time.Hour
)

// certificates is the rack's certificate, for HTTP and SIP. The last good one stays in use while the files are not.
type certificates struct {
	mu      sync.Mutex
	log     *slog.Logger
	files   configs.TLS
	current *tls.Certificate
	read    time.Time
	trouble error
}

// configure changes nothing if it fails.
func (c *certificates) configure(files configs.TLS, log *slog.Logger, now time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.read = (time.Time{}); files == c.files {
		return nil
	}
	var current *tls.Certificate
	if files.IsSet() {
		loaded, err := files.Load()
		if err != nil {
			return fmt.Errorf("tls: %w", err)
		}
		current = &loaded
	}
	c.log, c.files, c.current, c.read, c.trouble = log, files, current, now, nil
	return nil
}

// get returns nil if the rack has none. An error says why it is an old one.
func (c *certificates) get(now time.Time) (*tls.Certificate, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.files.IsSet() && now.Sub(c.read) >= rereadAfter {
		loaded, err := c.files.Load()
		if err == nil {
			c.current = &loaded
		} else if c.trouble == nil {
			c.log.Warn("the certificate cannot be read again; the old one stays in use", "error", err)
		}
		c.read, c.trouble = now, err
	}
	return c.current, c.trouble
}

// serverConfig follows every later change of the certificate.
func (c *certificates) serverConfig() *tls.Config {
	return &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		if current, _ := c.get(time.Now()); current != nil {
			return current, nil
		}
		return nil, errors.New("the rack has no certificate")
	}}
}
