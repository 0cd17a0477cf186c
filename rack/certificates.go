package rack

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
)

const (
	// rereadAfter is how old a reading of the files may be when it is used, so that a renewal needs no signal.
	rereadAfter   = 2 * time.Second
	expiryWarning = 14 * 24 * time.Hour
)

// certificates is the rack's certificate, for HTTP and SIP. The last good one stays in use while the files are not.
type certificates struct {
	rack configs.Name

	mu      sync.Mutex
	log     *slog.Logger
	files   configs.TLS
	current *tls.Certificate
	read    time.Time
	trouble error
}

// use changes nothing if it fails.
func (c *certificates) use(files configs.TLS, log *slog.Logger, now time.Time) error {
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

// secure is a listener that speaks TLS whenever the rack has a certificate.
type secure struct {
	net.Listener
	*certificates
	config *tls.Config
}

func (s secure) Accept() (net.Conn, error) {
	conn, err := s.Listener.Accept()
	if current, _ := s.get(time.Now()); err == nil && current != nil {
		conn = tls.Server(conn, s.config)
	}
	return conn, err
}

func (*certificates) configure(*plan) error { return nil } // serveHTTP has, since it can refuse a reload
func (*certificates) routes() []route       { return nil }

var certificateExpiry = gauge("certificate_expiry_timestamp_seconds", "When the certificate in use expires.")

func (c *certificates) collect(out emitter, _ *linkTotals) {
	if current, _ := c.get(time.Now()); current != nil {
		out.emit(certificateExpiry, float64(current.Leaf.NotAfter.Unix()))
	}
}

func (c *certificates) alarms() []api.Alarm {
	current, trouble := c.get(time.Now())
	if trouble == nil && current != nil && time.Until(current.Leaf.NotAfter) < expiryWarning {
		trouble = fmt.Errorf("it is valid only until %s", current.Leaf.NotAfter.Format(time.RFC3339))
	}
	if trouble == nil {
		return nil
	}
	return []api.Alarm{{Kind: api.CertificateFailing, Text: fmt.Sprintf("the certificate of rack %s needs renewing: %v", c.rack, trouble)}}
}
