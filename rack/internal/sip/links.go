package sip

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"reflect"
	"time"

	"github.com/roipd/roipd/bridge/sip"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/internal/plan"
)

type registration struct {
	config configs.SIPTrunk
	keeper *sip.Keeper
	end    context.CancelFunc // its calls
}

type groupLink struct {
	config     configs.SIPLink
	membership membership
	link       sip.Link
	keeper     *sip.Keeper // nil unless this rack is the talk group's home
}

func readTarget(config configs.SIPTarget) (sip.Target, error) {
	t := sip.Target{URI: config.To.URI, User: config.User, Password: config.Password.Reveal()}
	if config.CA == "" {
		return t, nil
	}
	certificates, err := os.ReadFile(config.CA)
	if t.Roots = x509.NewCertPool(); err == nil && !t.Roots.AppendCertsFromPEM(certificates) {
		err = fmt.Errorf("%s holds no certificate in PEM", config.CA)
	}
	return t, err
}

// CheckAuthorities reads the CA files of the plan's registrations and links, unless they run already.
func (s *Service) CheckAuthorities(next *plan.Plan) (failures error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, config := range next.Rack.SIP.Register {
		if old := s.trunks[config.Name]; old == nil || !reflect.DeepEqual(old.config, config) {
			if _, err := readTarget(config.SIPTarget); err != nil {
				failures = errors.Join(failures, fmt.Errorf("sip: registration %s: %w", config.Name, err))
			}
		}
	}
	for i := range next.Site.TalkGroups {
		for _, config := range next.Site.TalkGroups[i].SIP.Links {
			if old := s.links[config.Name]; old == nil || !reflect.DeepEqual(old.config, config) {
				if _, err := readTarget(config.SIPTarget); err != nil {
					failures = errors.Join(failures, fmt.Errorf("sip: link %s: %w", config.Name, err))
				}
			}
		}
	}
	return failures
}

// configureTrunks leaves alone those that are unchanged.
func (s *Service) configureTrunks(wanted []configs.SIPTrunk) (failures error) {
	trunks := map[configs.Name]*registration{}
	for _, config := range wanted {
		if old := s.trunks[config.Name]; old != nil && reflect.DeepEqual(old.config, config) {
			trunks[config.Name] = old
			delete(s.trunks, config.Name)
			continue
		}
		target, err := readTarget(config.SIPTarget)
		if err != nil {
			failures = errors.Join(failures, fmt.Errorf("registration %s: %w", config.Name, err))
			continue
		}
		life, end := context.WithCancel(context.Background())
		trunk := sip.Trunk{Target: target, Caller: s.caller(life, config.SIPRights), Number: string(config.Number), Expires: config.Expires}
		trunks[config.Name] = &registration{config, s.server.Register(trunk), end}
	}
	for _, gone := range s.trunks {
		gone.end()
		gone.keeper.Stop()
	}
	s.trunks = trunks
	return failures
}

// configureLinks leaves alone those that are unchanged.
func (s *Service) configureLinks(next *plan.Plan) (failures error) {
	links := map[configs.Name]*groupLink{}
	for i := range next.Site.TalkGroups {
		g := &next.Site.TalkGroups[i]
		for _, config := range g.SIP.Links {
			m := membershipIn(g, configs.SIPRights{Name: config.Name, Agency: configs.AllAgencies, Priority: config.Priority, PTT: config.PTT})
			if old := s.links[config.Name]; old != nil && reflect.DeepEqual(old.membership, m) && reflect.DeepEqual(old.config, config) {
				links[config.Name] = old
				delete(s.links, config.Name)
				continue
			}
			target, err := readTarget(config.SIPTarget)
			if err != nil {
				failures = errors.Join(failures, fmt.Errorf("link %s: %w", config.Name, err))
				continue
			}
			links[config.Name] = &groupLink{config: config, membership: m, link: sip.Link{
				Target: target, Name: string(config.Name), Group: s.group(m), Source: config.RadioID, Formats: config.Codecs, SRTP: config.SRTP,
			}}
		}
	}
	for _, gone := range s.links {
		if gone.keeper != nil {
			gone.keeper.Stop()
		}
	}
	s.links = links
	s.watchHomes(len(links) > 0 && len(next.Racks) > 1)
	s.followHomes()
	return failures
}

func (s *Service) watchHomes(isWanted bool) {
	if s.homeCheck != nil {
		s.homeCheck.Stop()
	}
	if s.homeCheck = nil; !isWanted {
		return
	}
	s.homeCheck = time.AfterFunc(homeInterval, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.followHomes(); s.homeCheck != nil {
			s.homeCheck.Reset(homeInterval)
		}
	})
}

func (s *Service) followHomes() {
	hasChanged := false
	for _, l := range s.links {
		switch isHome := s.homeCheck == nil || s.options.Cluster.IsHome(l.membership.talkGroup); {
		case isHome && l.keeper == nil:
			l.keeper, hasChanged = s.server.Call(l.link), true
		case !isHome && l.keeper != nil:
			l.keeper.Stop()
			l.keeper, hasChanged = nil, true
		}
	}
	if hasChanged {
		s.publish()
	}
}
