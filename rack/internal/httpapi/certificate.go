package httpapi

import (
	"crypto/tls"
	"errors"
	"fmt"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/certificate"
	"github.com/roipd/roipd/rack/internal/metric"
)

var certificateExpiry = metric.Gauge("certificate_expiry_timestamp_seconds", "When the certificate in use expires.")

// TLS is for another port of the rack. It follows every later change of the certificate.
func (s *Server) TLS() *tls.Config { return tlsConfig(s.certificate.Load) }

func tlsConfig(source func() *certificate.Source) *tls.Config {
	return &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		if s := source(); s != nil {
			return s.Current(), nil
		}
		return nil, errors.New("the rack has no certificate")
	}}
}

// openCertificate returns nil for a rack that has none. Files that are in use may be in the middle of a renewal, which
// is no reason to refuse a reload.
func (s *Server) openCertificate(files configs.TLS) (*certificate.Source, error) {
	if !files.IsSet() {
		return nil, nil
	}
	source, err := certificate.Open(files.Load, s.options.Log)
	if err != nil && files == s.certificateFiles {
		return s.certificate.Load(), nil
	}
	return source, err
}

// Alarms has one while the certificate needs renewing.
func (s *Server) Alarms() []api.Alarm {
	if source := s.certificate.Load(); source != nil {
		if trouble := source.Trouble(); trouble != nil {
			return []api.Alarm{{Kind: api.CertificateFailing, Text: fmt.Sprintf("the certificate of rack %s needs renewing: %v", s.options.Rack, trouble)}}
		}
	}
	return nil
}
