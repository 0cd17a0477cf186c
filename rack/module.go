package rack

import (
	"log/slog"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr/fne"
	"github.com/roipd/roipd/lmr/homebrew"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/supervise"
)

// maxDatagram is the longest that any module takes. Each applies its own limits within that.
const maxDatagram = fne.MaxDatagram

// module is one of the rack's modules, under supervision.
type module struct {
	*supervise.Module
	plan    *modulePlan
	monitor *link.Monitor
	surroundings
}

// surroundings are what the modules of one rack, or one unit, have in common.
type surroundings struct {
	log           *slog.Logger
	ports         *fourWirePorts
	private       *homebrew.Directory
	loginsChanged func()
	alarmsChanged func()
}

func (r *Rack) newModule(wanted *modulePlan) *module {
	return surroundings{r.log, &r.ports, r.private, r.logins.review, r.records.reviewAlarms}.newModule(wanted, func(report cluster.ModuleReport) {
		r.node.ModuleChanged(string(wanted.Name), report)
		r.logins.review()
	})
}

func (s surroundings) newModule(wanted *modulePlan, changed func(cluster.ModuleReport)) *module {
	m := &module{surroundings: s, plan: wanted, monitor: link.NewMonitor(s.log.With("module", string(wanted.Name)))}
	m.Module = supervise.New(supervise.Options{Monitor: m.monitor, Open: m.open, HasDevices: wanted.Type == configs.FourWire, Changed: changed})
	return m
}

func (m *module) open(life *supervise.Life) (instance supervise.Instance, err error) {
	c, listen := &m.plan.Module, link.Listen
	if c.Type == configs.FourWire {
		m.monitor.Log.Info("module started", "type", string(c.Type))
		return m.ports.start(c, life.Env(nil), life.Changed, m.alarmsChanged), nil
	}
	if m.plan.floats {
		listen = link.ListenFloating
	}
	port, err := listen(m.plan.local, m.monitor)
	if err != nil {
		return instance, explainBind(err)
	}
	var remote *link.Remote
	release := func() {
		if remote != nil {
			remote.Close()
		}
		port.Close()
	}
	defer func() {
		if instance.Module == nil { // after a failure or a panic
			release()
		}
	}()
	if m.plan.remote != "" {
		if remote, err = link.NewRemote(m.plan.remote, link.SystemLookup(m.plan.local.Addr()), m.monitor.Log); err != nil {
			return instance, err
		}
	}
	m.monitor.Log.Info("module started", "type", string(c.Type), "listen", port.Addr().String())
	return supervise.Instance{
		Module:  newProtocol(c, life.Env(port), remote, m.private, m.loginsChanged),
		Serve:   func(receive link.Handler) { port.Serve(maxDatagram, receive) },
		Release: release,
	}, nil
}

func (m *module) close() {
	m.Close()
	m.monitor.Log.Info("module stopped")
}
