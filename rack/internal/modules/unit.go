package modules

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/unit"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/fourwire"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/inservice"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/supervise"
)

// StartForUnit runs the modules of a unit's radios, and returns what stops them.
func StartForUnit(file *configs.UnitFile, u *unit.Unit, log *slog.Logger) (stop func()) {
	var names []configs.Name
	var wanted []*plan.Module
	channels := make([][]supervise.Port, len(file.Radios))
	for i, radio := range file.Radios {
		config := file.Modules[slices.IndexFunc(file.Modules, func(m configs.Module) bool { return m.Name == radio.Module })]
		names, wanted = append(names, config.Name), append(wanted, plan.NewModule(config, file.Rack()))
		channels[i] = make([]supervise.Port, len(radio.Channels))
	}
	set := NewSet(Options{
		Log: log, Network: u.Network(), LoginsChanged: func() {}, AlarmsChanged: func() {},
		FarEnds: unitFarEnds{u, names},
		Changed: func(name string, report cluster.ModuleReport) {
			i := slices.Index(names, configs.Name(name))
			for j := range channels[i] {
				if port := &channels[i][j]; port.InUse() == "" { // the module has started, or started again
					port.Use(name, bridge.Position{}, soleClaim{}, time.Now())
				}
			}
			u.SetRadio(i, report.State == cluster.Up)
		},
	})
	set.Replace(nil, wanted)
	stopSignals := followSignals(file, u, lmr.SharedValue[fourwire.Devices](&set.shared), log)
	for i, radio := range file.Radios {
		m := set.All()[radio.Module]
		for j, c := range radio.Channels {
			leg := lmr.Leg{Address: c.Leg.Address(m.Plan.Type), Member: u.RadioMember(i, c.TalkGroup), DefaultSource: file.ID, Home: c.Leg.Home}
			leg.Channel = c.Leg.StationChannel()
			channels[i][j].SetTies(map[string]*supervise.Tie{string(radio.Module): m.TieLeg(leg, c.Leg.FourWireChannel(), false)})
		}
		m.Start()
	}
	return func() {
		stopSignals()
		set.Replace(names, nil)
	}
}

// unitFarEnds tells a unit of its radios' silences. names has their modules.
type unitFarEnds struct {
	unit  *unit.Unit
	names []configs.Name
}

func (f unitFarEnds) PeerSilent(module configs.Name, silence lmr.Silence) {
	if !silence.IsOver {
		f.unit.RadioSilent(slices.Index(f.names, module), silence.From)
	}
}

func (unitFarEnds) PeersChanged(configs.Name) {}

// Refused keeps nothing, since a unit's radio hears every talk group of its system.
func (unitFarEnds) Refused(configs.Name, lmr.Refusal, time.Time) {}

// followSignals takes each radio that has an in-service signal out of service, until that says otherwise.
func followSignals(file *configs.UnitFile, u *unit.Unit, devices *fourwire.Devices, log *slog.Logger) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var following sync.WaitGroup
	for i, radio := range file.Radios {
		config := &radio.InService
		signal := &inservice.Signal{Log: log.With("module", string(radio.Module)), Changed: func(isInService bool) { u.SetInService(i, isInService) }}
		if config.Type != "" {
			u.SetInService(i, false)
		}
		switch {
		case config.Type == configs.ServiceByProgram:
			following.Go(func() { signal.FollowProgram(ctx, config.Command, config.Every) })
		case config.IsPin():
			following.Go(func() {
				signal.FollowPin(ctx, func(lost func(error)) (func() bool, func(), error) { return devices.Input(config.Lead(), lost) })
			})
		}
	}
	return func() {
		cancel()
		following.Wait()
	}
}

// soleClaim is the right to transmit of a radio that nobody else can take over.
type soleClaim struct{}

func (soleClaim) Holds(time.Time) bool { return true }
func (soleClaim) Sent(bridge.Position) {}
