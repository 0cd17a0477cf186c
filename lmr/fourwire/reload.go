package fourwire

import (
	"reflect"
	"slices"

	"github.com/roipd/roipd/lmr"
)

// NeedsRestart holds for the sound device and the DC leads.
func (s *Settings) NeedsRestart(old lmr.Settings) bool {
	was, _ := old.(*Settings)
	next, last := s.Options(), was.Options()
	return next.Audio != last.Audio || !slices.Equal(next.wiredLeads(), last.wiredLeads())
}

// wiredLeads lists PTT, COR and the steering pins. One that is not a DC lead is zero.
func (o *Options) wiredLeads() []Lead {
	leads := []Lead{o.PTT, o.COR}
	for i, lead := range leads {
		if !lead.Type.isWired() {
			leads[i] = Lead{}
		}
	}
	for _, pin := range o.Steering.Pins {
		leads = append(leads, o.Steering.lead(pin))
	}
	return leads
}

// Reload sets the gains and the detector at once. The receiver takes the rest when its call ends, and the transmitter
// when it unkeys. The talk groups see to the key radios.
func (s *Settings) Reload(running lmr.Module, _ lmr.Setup) {
	p, _ := running.(*Port)
	p.reload(s.Options())
}

func (p *Port) reload(next Options) {
	last := p.options.Load()
	next.Devices, next.Changed, next.Faulted = last.Devices, last.Changed, last.Faulted
	p.rx.reload(&next)
	p.tx.reload(&next)

	p.mu.Lock()
	defer p.mu.Unlock()
	p.options.Store(&next)
	if !reflect.DeepEqual(next.usable(p.asked), last.usable(p.asked)) {
		p.steerAsAsked()
	}
}
