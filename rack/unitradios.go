package rack

import (
	"log/slog"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/unit"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/homebrew"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/supervise"
)

// StartRadios runs the modules of a unit that was opened with the file's options, supervised as a rack's are. It
// returns what stops them.
func StartRadios(file *configs.UnitFile, u *unit.Unit, log *slog.Logger) (stop func()) {
	shared := surroundings{log, &fourWirePorts{}, &homebrew.Directory{}, func() {}, func() {}}
	var modules []*module
	for i, radio := range file.Radios {
		config := file.Modules[slices.IndexFunc(file.Modules, func(m configs.Module) bool { return m.Name == radio.Module })]
		name, ports := string(config.Name), make([]supervise.Port, len(radio.Channels))
		m := shared.newModule(newModulePlan(config, file.Rack()), func(report cluster.ModuleReport) {
			for j := range ports {
				if ports[j].InUse() == "" { // it has started, or started again
					ports[j].Use(name, bridge.Position{}, ownSeat{}, time.Now())
				}
			}
			u.SetRadio(i, report.State == cluster.Up)
		})
		for j, c := range radio.Channels {
			ports[j].SetTies(map[string]*supervise.Tie{name: m.Tie(supervise.TieOptions{
				Leg:     lmr.Leg{Address: c.Leg.Address(config.Type), Member: u.RadioMember(i, c.TalkGroup), DefaultSource: file.ID},
				Prepare: func(protocol lmr.Module) { steer(protocol, c.Leg.FourWireChannel()) },
			})})
		}
		m.Start()
		modules = append(modules, m)
	}
	return func() {
		for _, m := range modules {
			m.close()
		}
	}
}

// ownSeat is the right to transmit of a radio that nobody else can take over.
type ownSeat struct{}

func (ownSeat) Holds(time.Time) bool { return true }
func (ownSeat) Sent(bridge.Position) {}
