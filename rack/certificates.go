package rack

import (
	"crypto/tls"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/certificate"
)

// certificates holds the rack's certificate, for HTTP and SIP.
type certificates struct {
	rack   configs.Name
	source atomic.Pointer[certificate.Source] // nil if the rack has none
}

// serverConfig follows every later change of the certificate.
func (c *certificates) serverConfig() *tls.Config { return tlsConfig(c.source.Load) }

func tlsConfig(source func() *certificate.Source) *tls.Config {
	return &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		if s := source(); s != nil {
			return s.Current(), nil
		}
		return nil, errors.New("the rack has no certificate")
	}}
}

func (*certificates) configure(*plan) error { return nil } // moveHTTP has, since it can refuse a reload
func (*certificates) routes() []route       { return nil }

var certificateExpiry = gauge("certificate_expiry_timestamp_seconds", "When the certificate in use expires.")

func (c *certificates) collect(out emitter, _ *linkTotals) {
	if s := c.source.Load(); s != nil {
		out.emit(certificateExpiry, float64(s.Current().Leaf.NotAfter.Unix()))
	}
}

func (c *certificates) alarms() []api.Alarm {
	if s := c.source.Load(); s != nil {
		if trouble := s.Trouble(); trouble != nil {
			return []api.Alarm{{Kind: api.CertificateFailing, Text: fmt.Sprintf("the certificate of rack %s needs renewing: %v", c.rack, trouble)}}
		}
	}
	return nil
}
