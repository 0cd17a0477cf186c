package demo

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/client"
	"github.com/roipd/roipd/cmd/roipd/internal/replay"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
)

const (
	// shortestRest outlasts the loop guard, to which the same two recordings again and again are echoes.
	shortestRest, restSpread = 2500 * time.Millisecond, 3 * time.Second
	// Every so many calls of the fireground, one is an emergency.
	emergencyEvery = 15
	shortHole      = 400 * time.Millisecond
)

// The cast is the simulated equipment round the showroom's racks.
type cast struct {
	site    *showSite
	folder  string
	log     *slog.Logger
	scenes  []func(context.Context)
	closers []func()
	failure error
}

// A voice makes one call.
type voice func(ctx context.Context, speech []byte) error

func (c *cast) close() {
	for _, closer := range slices.Backward(c.closers) {
		closer()
	}
}

func (c *cast) assemble(ctx context.Context) error {
	// A station speaks for one conversation at a time, so each slot has a repeater of its own.
	dmr := func(module string, tg bridge.GroupID, slot lmr.Slot) func(bridge.CallInfo) voice {
		return c.station(ctx, configs.DMRMaster, module, lmr.Address{TalkGroup: tg, Slot: slot})
	}
	fire, fireground, ambulance, buses := dmr("hill", 91, 1), dmr("hill", 92, 2), dmr("valley", 20, 1), dmr("valley", 30, 2)
	county := c.station(ctx, configs.P25Reflector, "county", lmr.Address{TalkGroup: p25Group})
	yard, harbour := c.station(ctx, configs.USRP, "yard", lmr.Address{}), c.station(ctx, configs.USRP, "harbour", lmr.Address{})
	radio := func(id bridge.RadioID, alias string) bridge.CallInfo {
		return bridge.CallInfo{Source: id, Alias: alias}
	}

	c.converse(fire(radio(3100104, "Engine 4")), c.vehicle(radio(3100010, "Command 1")), county(radio(7100401, "")))
	crew := slices.Repeat([]voice{fireground(radio(3100207, "Ladder 7")), fireground(radio(3100302, "Rescue 2"))}, emergencyEvery/2)
	c.converse(append(crew, fireground(bridge.CallInfo{Source: 3100207, Alias: "Ladder 7", Emergency: true}))...)
	c.converse(ambulance(radio(3200012, "Medic 12")), ambulance(radio(3200005, "Medic 5")))
	c.converse(buses(radio(3300001, "Bus Control")), c.bus(c.site.Buses[0], false), c.bus(c.site.Buses[1], true), c.bus(c.site.Buses[2], false)) // the last is in its depot
	c.converse(yard(radio(3400031, "Plough 31")))
	c.converse(harbour(radio(3500002, "Pilot Boat")))
	return c.failure
}

func (c *cast) station(ctx context.Context, kind configs.ModuleType, module string, address lmr.Address) func(bridge.CallInfo) voice {
	station, err := replay.Dial(ctx, replay.Target{
		Type: kind, Address: c.site.address(module).String(), Password: password, ID: replay.DefaultID + uint32(len(c.closers)), Log: c.log,
	})
	if c.failure = errors.Join(c.failure, err); err == nil {
		c.closers = append(c.closers, station.Close)
	}
	return func(call bridge.CallInfo) voice {
		return func(ctx context.Context, speech []byte) error {
			_, err := station.Speak(ctx, open(speech), codec.L16, address, call)
			return err
		}
	}
}

// vehicle has a hole in every call that it makes, which the rack repairs.
func (c *cast) vehicle(call bridge.CallInfo) voice {
	link, err := newTunnel(c.site.address("command"), c.log)
	if c.failure = errors.Join(c.failure, err); err != nil {
		return nil
	}
	c.closers = append(c.closers, link.port.Close)
	vehicle, err := client.Open(client.Options{Listen: c.site.address("vehicle"), Rack: link.port.Addr().String(), Log: c.log})
	if c.failure = errors.Join(c.failure, err); err != nil {
		return nil
	}
	c.closers = append(c.closers, vehicle.Close)
	c.scenes = append(c.scenes, func(ctx context.Context) {
		for range vehicle.Listen(ctx) { // it listens only so as to report on the link
		}
	})
	return func(ctx context.Context, speech []byte) error {
		defer time.AfterFunc(holeAfter, func() { link.enter(shortHole) }).Stop()
		return vehicle.Talk(ctx, call, open(speech))
	}
}

// converse has the voices speak in turn, for ever.
func (c *cast) converse(voices ...voice) {
	c.scenes = append(c.scenes, func(ctx context.Context) {
		for turn, rest := 0, rand.N(restSpread); pause(ctx, rest); turn, rest = turn+1, shortestRest+rand.N(restSpread) {
			if err := voices[turn%len(voices)](ctx, [][]byte{fieldSpeech, dispatchSpeech}[turn%2]); err != nil {
				c.log.Info("a simulated call did not go through", "error", err) // a visitor may have the floor, or have changed the site
			}
		}
	})
}

// pause reports whether ctx has outlasted it.
func pause(ctx context.Context, length time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(length):
	}
	return ctx.Err() == nil
}
