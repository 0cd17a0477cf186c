package sip

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/sip"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/configs/password"
	"github.com/roipd/roipd/rack/internal/access"
	"github.com/roipd/roipd/rack/internal/agency"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/engine"
	"github.com/roipd/roipd/rack/internal/plan"
)

const (
	auditSIPCall audit.Action = "sip_call"
	// A phone logs in with every request, and the audit log is told once in sipLoginMemory.
	sipLoginMemory = time.Hour
	maxSIPLogins   = 1 << 15
)

// A directory is what one config says of numbers and peers.
type directory struct {
	numbers map[string]*configs.TalkGroup
	peers   []*peer
}

// A peer is the same value for as long as its entry is unchanged.
type peer struct {
	configs.SIPPeer
	caller *sip.Caller
	end    context.CancelFunc
}

// newDirectory ends the calls of peers that are gone or changed.
func (s *Service) newDirectory(next *plan.Plan) *directory {
	d, old := &directory{}, slices.Clone(s.directory.Load().peers)
	if next.Rack.SIP.IsSet() {
		d.numbers = make(map[string]*configs.TalkGroup, len(next.Site.TalkGroups))
		for i := range next.Site.TalkGroups {
			d.numbers[string(next.Site.TalkGroups[i].SIP.Number)] = &next.Site.TalkGroups[i]
		}
	}
	for _, config := range next.Rack.SIP.Peers {
		if i := slices.IndexFunc(old, func(p *peer) bool { return p.Name == config.Name && reflect.DeepEqual(p.SIPPeer, config) }); i >= 0 {
			d.peers, old = append(d.peers, old[i]), slices.Concat(old[:i], old[i+1:])
			continue
		}
		life, end := context.WithCancel(context.Background())
		d.peers = append(d.peers, &peer{config, s.caller(life, config.SIPRights), end})
	}
	for _, gone := range old {
		gone.end()
	}
	return d
}

// Peer implements sip.Directory.
func (s *Service) Peer(host netip.Addr) *sip.Caller {
	for _, p := range s.directory.Load().peers {
		if slices.ContainsFunc(p.Allow, func(n configs.Network) bool { return netip.Prefix(n).Contains(host.WithZone("")) }) {
			return p.caller
		}
	}
	return nil
}

// Login implements sip.Directory.
func (s *Service) Login(name string, from netip.AddrPort, by sip.Digest, isProven func(string) bool) (*sip.Caller, time.Duration) {
	gate, attempt, now := s.options.Gate, access.Attempt{Name: name, Via: "sip", From: from}, time.Now()
	if wait := gate.Wait(attempt, now); wait > 0 {
		return nil, wait
	}
	account, secret := gate.Account(name), ""
	if account != nil {
		byMD5, bySHA256 := password.SplitDigest(account.SIPDigest.Reveal())
		secret = map[sip.Digest]string{sip.MD5: byMD5, sip.SHA256: bySHA256}[by]
	}
	login := hostLogin{account, from.Addr()}
	if !isProven(secret) || account == nil {
		s.logins.forget(login)
		gate.Failed(attempt, "wrong name or password", now)
		return nil, 0
	}
	if s.logins.isNews(login, now) {
		gate.Succeeded(attempt, string(account.Agency), now)
	}
	return s.caller(account.Life(), configs.SIPRights{
		Name: account.Name, Role: account.Role, Agency: account.Agency, RadioID: account.RadioID, Priority: account.Priority,
	}), 0
}

type hostLogin struct {
	account *access.Account
	host    netip.Addr
}

type auditedLogins struct {
	mu      sync.Mutex
	audited map[hostLogin]time.Time
}

func (l *auditedLogins) isNews(login hostLogin, now time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if now.Sub(l.audited[login]) < sipLoginMemory {
		return false
	}
	if l.audited == nil || len(l.audited) >= maxSIPLogins {
		l.audited = map[hostLogin]time.Time{}
	}
	l.audited[login] = now
	return true
}

func (l *auditedLogins) forget(login hostLogin) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.audited, login)
}

func (s *Service) caller(life context.Context, rights configs.SIPRights) *sip.Caller {
	return &sip.Caller{
		Name: string(rights.Name), Life: life, MayTalk: rights.Role >= configs.Dispatcher, Source: rights.RadioID,
		Find: func(number string) (sip.Group, bool) {
			g := s.directory.Load().numbers[number]
			if g == nil || !g.IsOpenTo(rights.Agency) {
				return sip.Group{}, false
			}
			return s.incoming(membershipIn(g, rights), rights.Name), true
		},
		Refused: func(method, reason string, from netip.AddrPort) {
			s.options.Gate.Refused(audit.Record{
				By: string(rights.Name), Agency: string(rights.Agency), From: from.String(), Subject: "SIP " + method, Reason: reason,
			}, time.Now())
		},
	}
}

// A membership is all that a call takes from the config.
type membership struct {
	talkGroup bridge.GroupID
	keying    sip.Keying
	agency    configs.Agency
	member    bridge.MemberOptions // without its name
}

func membershipIn(g *configs.TalkGroup, rights configs.SIPRights) membership {
	line := &g.SIP
	return membership{g.ID, sip.Keying{
		PTT: sip.PTT(cmp.Or(rights.PTT, line.PTT)), VoxHang: line.VoxHang, Key: string(line.Key), Unkey: string(line.Unkey), TimeLimit: g.Floor.TimeLimit,
	}, rights.Agency, bridge.MemberOptions{
		Priority: rights.Priority, GainIn: line.GainIn, GainOut: line.GainOut, NoCatchUp: !line.CatchUp,
		MayAnnounce: rights.Role >= configs.Supervisor && agency.Controls(g, rights.Agency),
	}}
}

func (s *Service) group(m membership) sip.Group {
	admit := func(name string, _ netip.AddrPort, joined func(*bridge.Member)) (func(), error) {
		g := engine.Guest{TalkGroup: m.talkGroup, Agency: m.agency, Options: m.member, Joined: joined}
		g.Options.Name = name
		return s.options.Admit(g)
	}
	return sip.Group{ID: m.talkGroup, Keying: m.keying, Admit: admit}
}

var errOutOfService = errors.New("the rack is draining, or has not joined its cluster yet")

// incoming is group for a call that is made to the rack. One that is refused can try another rack.
func (s *Service) incoming(m membership, by configs.Name) sip.Group {
	g := s.group(m)
	admit := g.Admit
	g.Admit = func(name string, far netip.AddrPort, joined func(*bridge.Member)) (func(), error) {
		if s.options.Cluster.HasPeers() && !s.options.Cluster.Ready() {
			return nil, errOutOfService
		}
		leave, err := admit(name, far, joined)
		if err == nil {
			s.options.Audit.RecordLater(audit.Record{
				Action: auditSIPCall, By: string(by), Agency: string(m.agency), From: far.String(), Subject: name, TalkGroups: []bridge.GroupID{m.talkGroup},
			})
		}
		return leave, err
	}
	return g
}
