package rack

import (
	"sync"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/fne"
)

// maxDatagram is the longest that any module takes. Each applies its own limits within that.
const maxDatagram = fne.MaxDatagram

// module is a running module with its port.
type module struct {
	lmr.Module
	plan    *modulePlan
	port    *link.Port   // nil if it has none
	remote  *link.Remote // nil if it has none
	monitor *link.Monitor
	serving sync.Once
}

func (r *Rack) openModule(wanted *modulePlan) (m *module, err error) {
	m = &module{plan: wanted, monitor: link.NewMonitor(r.log.With("module", string(wanted.Name)))}
	if wanted.Type == configs.FourWire {
		m.Module = newFourWire(&wanted.Module, lmr.Env{Monitor: m.monitor}, &r.devices, nil)
		m.monitor.Log.Info("module started", "type", string(wanted.Type))
		return m, nil
	}
	if m.port, err = link.Listen(wanted.local, m.monitor); err != nil {
		return nil, err
	}
	if wanted.remote != "" {
		if m.remote, err = link.NewRemote(wanted.remote, link.SystemLookup(wanted.local.Addr()), m.monitor.Log); err != nil {
			m.port.Close()
			return nil, err
		}
	}
	m.Module = newProtocol(&wanted.Module, lmr.Env{Port: m.port, Monitor: m.monitor}, m.remote, r.private)
	m.monitor.Log.Info("module started", "type", string(wanted.Type), "listen", m.port.Addr().String())
	return m, nil
}

func (m *module) serve() {
	if m.port != nil {
		m.serving.Do(func() { m.port.Serve(maxDatagram, m.Receive) })
	}
}

func (m *module) close() {
	if m.Close(); m.port != nil {
		m.port.Close()
	}
	if m.remote != nil {
		m.remote.Close()
	}
	m.monitor.Log.Info("module stopped")
}
