package rack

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
)

const (
	auditSIPCall audit.Action = "sip_call"
	// A phone logs in with every request, and the audit log is told once in sipLoginMemory.
	sipLoginMemory = time.Hour
	maxSIPLogins   = 1 << 15
)

// A sipBook is what one config says of numbers and peers.
type sipBook struct {
	numbers map[string]*configs.TalkGroup
	peers   []*sipPeer
}

// A sipPeer is the same value for as long as its entry is unchanged.
type sipPeer struct {
	configs.SIPPeer
	caller *sip.Caller
	end    context.CancelFunc
}

// newBook ends the calls of peers that are gone or changed.
func (s *sipService) newBook(next *plan) *sipBook {
	book, old := &sipBook{}, slices.Clone(s.book.Load().peers)
	if next.config.SIP.IsSet() {
		book.numbers = make(map[string]*configs.TalkGroup, len(next.site.TalkGroups))
		for i := range next.site.TalkGroups {
			book.numbers[string(next.site.TalkGroups[i].SIP.Number)] = &next.site.TalkGroups[i]
		}
	}
	for _, config := range next.config.SIP.Peers {
		if i := slices.IndexFunc(old, func(p *sipPeer) bool { return p.Name == config.Name && reflect.DeepEqual(p.SIPPeer, config) }); i >= 0 {
			book.peers, old = append(book.peers, old[i]), slices.Concat(old[:i], old[i+1:])
			continue
		}
		life, end := context.WithCancel(context.Background())
		book.peers = append(book.peers, &sipPeer{config, s.caller(life, config.SIPRights), end})
	}
	for _, gone := range old {
		gone.end()
	}
	return book
}

// Peer implements sip.Directory.
func (s *sipService) Peer(host netip.Addr) *sip.Caller {
	for _, p := range s.book.Load().peers {
		if slices.ContainsFunc(p.Allow, func(n configs.Network) bool { return netip.Prefix(n).Contains(host.WithZone("")) }) {
			return p.caller
		}
	}
	return nil
}

// Login implements sip.Directory.
func (s *sipService) Login(name string, from netip.AddrPort, by sip.Digest, isProven func(string) bool) (*sip.Caller, time.Duration) {
	gate, attempt, now := s.rack.gate, access.Attempt{Name: name, Via: "sip", From: from}, time.Now()
	if wait := gate.Wait(attempt, now); wait > 0 {
		return nil, wait
	}
	account, secret := gate.Account(name), ""
	if account != nil {
		byMD5, bySHA256 := password.SplitDigest(account.SIPDigest.Reveal())
		secret = map[sip.Digest]string{sip.MD5: byMD5, sip.SHA256: bySHA256}[by]
	}
	login := sipLogin{account, from.Addr()}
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

type sipLogin struct {
	account *access.Account
	host    netip.Addr
}

type sipLogins struct {
	mu      sync.Mutex
	audited map[sipLogin]time.Time
}

func (l *sipLogins) isNews(login sipLogin, now time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if now.Sub(l.audited[login]) < sipLoginMemory {
		return false
	}
	if l.audited == nil || len(l.audited) >= maxSIPLogins {
		l.audited = map[sipLogin]time.Time{}
	}
	l.audited[login] = now
	return true
}

func (l *sipLogins) forget(login sipLogin) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.audited, login)
}

func (s *sipService) caller(life context.Context, rights configs.SIPRights) *sip.Caller {
	return &sip.Caller{
		Name: string(rights.Name), Life: life, MayTalk: rights.Role >= configs.Dispatcher, Source: rights.RadioID,
		Find: func(number string) (sip.Group, bool) {
			g := s.book.Load().numbers[number]
			if g == nil || !g.IsOpenTo(rights.Agency) {
				return sip.Group{}, false
			}
			return s.incoming(sipSeatIn(g, rights), rights.Name), true
		},
		Refused: func(method, reason string, from netip.AddrPort) {
			s.rack.gate.Refused(audit.Record{
				By: string(rights.Name), Agency: string(rights.Agency), From: from.String(), Subject: "SIP " + method, Reason: reason,
			}, time.Now())
		},
	}
}

// A sipSeat is all that a call takes from the config.
type sipSeat struct {
	talkGroup bridge.GroupID
	keying    sip.Keying
	agency    configs.Agency
	member    bridge.MemberOptions // without its name
}

func sipSeatIn(g *configs.TalkGroup, rights configs.SIPRights) sipSeat {
	line := &g.SIP
	return sipSeat{g.ID, sip.Keying{
		PTT: sip.PTT(cmp.Or(rights.PTT, line.PTT)), VoxHang: line.VoxHang, Key: string(line.Key), Unkey: string(line.Unkey), TimeLimit: g.Floor.TimeLimit,
	}, rights.Agency, bridge.MemberOptions{
		Priority: rights.Priority, GainIn: line.GainIn, GainOut: line.GainOut, NoCatchUp: !line.CatchUp,
		MayAnnounce: rights.Role >= configs.Supervisor && agency.Controls(g, rights.Agency),
	}}
}

func (s *sipService) group(seat sipSeat) sip.Group {
	admit := func(name string, _ netip.AddrPort, seated func(*bridge.Member)) (func(), error) {
		g := &guest{talkGroup: seat.talkGroup, agency: seat.agency, options: seat.member, seated: seated}
		g.options.Name = name
		return s.rack.guests.admit(g)
	}
	return sip.Group{ID: seat.talkGroup, Keying: seat.keying, Admit: admit}
}

var errOutOfService = errors.New("the rack is draining, or has not joined its cluster yet")

// incoming is group for a call that is made to the rack. One that is refused can try another rack.
func (s *sipService) incoming(seat sipSeat, by configs.Name) sip.Group {
	g := s.group(seat)
	admit := g.Admit
	g.Admit = func(name string, far netip.AddrPort, seated func(*bridge.Member)) (func(), error) {
		if s.rack.node.HasPeers() && !s.rack.node.Ready() {
			return nil, errOutOfService
		}
		leave, err := admit(name, far, seated)
		if err == nil {
			s.rack.dispatch.recordLater(audit.Record{
				Action: auditSIPCall, By: string(by), Agency: string(seat.agency), From: far.String(), Subject: name, TalkGroups: []bridge.GroupID{seat.talkGroup},
			})
		}
		return leave, err
	}
	return g
}
