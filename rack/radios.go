package rack

import (
	"slices"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/messages"
	"github.com/roipd/roipd/rack/internal/presence"
	"github.com/roipd/roipd/rack/internal/private"
)

// The services that together reach single radios. The aliases let one struct embed all three.
type (
	presenceService = presence.Service
	messagesService = messages.Service
	privateService  = private.Service
)

// radioServices is the rack as its links and its units see it, for messages and private calls.
type radioServices struct {
	*presenceService
	*messagesService
	*privateService
}

// wireRadios comes before the units are made, which it reaches only later.
func (r *Rack) wireRadios(w *wiring) {
	node := r.engine.Node
	r.presence = presence.Start(presence.Options{
		Rack: w.name, Log: w.Log, Link: w.link, Saver: r.saver, Folder: w.folder, Cluster: node, Walls: r.gate.Walls, RadioName: r.recorder.RadioName,
		HasPeer: func(module string, id uint32) bool {
			roster := r.engine.Modules().Rosters()[configs.Name(module)]
			return id != 0 && roster != nil && slices.ContainsFunc(roster.List(), func(p lmr.Peer) bool { return p.ID == id })
		},
		Unit: func(id bridge.RadioID) presence.Party { return r.units.Find(id) },
	})
	r.messages = messages.Start(messages.Options{
		Rack: w.name, Log: w.Log, Link: w.link, Cluster: node, Presence: r.presence, Records: r.recorder, Audit: w.audit,
		Plan: r.engine.Plan, Walls: r.gate.Walls, Publish: r.events.Hub.Publish,
		Notify: func(event api.Event) { r.alarms.TellMessage(event) },
		Supervise: func(module string, job func()) {
			if m := r.engine.Modules().All()[configs.Name(module)]; m != nil {
				m.Do(func(lmr.Module) { job() })
			}
		},
		TextUnits: func(text messages.UnitText, to bridge.RadioID) direct.Outcome { return r.units.TakeText(text, to) },
	})
	r.private = private.New(private.Options{
		Rack: w.name, Presence: r.presence, Walls: r.gate.Walls, Codecs: r.engine.Codecs(), Monitor: node.Monitor, Audit: w.audit,
		Forward: node.Forward, Ended: r.recorder.AddPrivateCall,
		RingUnit: func(id bridge.RadioID) bridge.Sink { return r.units.Ring(id) },
		Panicked: func(module string, value any) {
			if m := r.engine.Modules().All()[configs.Name(module)]; m != nil {
				m.Panicked(value)
			}
		},
	})
	w.radios = radioServices{r.presence, r.messages, r.private}
	w.directory.Rack = w.radios
}
