package openbridge

import (
	"bytes"
	"crypto/hmac"
	"net/netip"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
)

// A keepalive is the tag and its signature. It is FreeDMR's extension, and so is the interval.
const (
	keepaliveTag      = "BCKA"
	keepaliveInterval = 10 * time.Second
	// controlPrefix starts that and FreeDMR's other bridge controls.
	controlPrefix = "BC"
)

// A keepalive sends ours, from when it is started until the link closes.
type keepalive struct {
	outlet   *outlet
	datagram []byte
	alarm    bridge.Alarm

	mu        sync.Mutex
	isStarted bool
	isClosed  bool
}

func newKeepalive(env lmr.Env, outlet *outlet, passphrase string) *keepalive {
	signer := newSigner(passphrase)
	k := &keepalive{outlet: outlet, datagram: append([]byte(keepaliveTag), signer.sign([]byte(keepaliveTag))...)}
	k.alarm = env.NewAlarm(k.ring)
	return k
}

func (k *keepalive) start(now time.Time) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if !k.isStarted && !k.isClosed {
		k.isStarted = true
		k.alarm.Set(now)
	}
}

func (k *keepalive) ring(now time.Time) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.isClosed {
		return
	}
	k.alarm.Set(now.Add(keepaliveInterval))
	if to := k.outlet.remote.Addr(); to.IsValid() {
		k.outlet.port.Send(k.datagram, to)
	}
}

func (k *keepalive) close() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.isClosed = true
	k.alarm.Stop()
}

var faultControl = drop.New(link.Unsupported, "of the bridge controls, only the keepalive is taken")

// control takes a bridge control. A keepalive is always the same bytes, so only the server's own address vouches for it.
func (m *module) control(datagram []byte, from netip.AddrPort, now time.Time) *drop.Cause {
	switch {
	case !bytes.HasPrefix(datagram, []byte(keepaliveTag)):
		return faultControl
	case !hmac.Equal(datagram, m.keepalive.datagram):
		return faultSignature
	case from == m.outlet.remote.Addr():
		m.outlet.server.Pinged(now)
		m.keepalive.start(now)
	default:
		m.outlet.server.HeardFrom(from, now)
	}
	return nil
}
