package sip

import (
	"context"
	"crypto/md5"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
)

func inBubble(t *testing.T, name string, test func(t *testing.T)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, test) })
}

func at(address string) netip.AddrPort { return netip.MustParseAddrPort(address) }

// A world is a network in memory, with no delay.
type world struct {
	t         *testing.T
	mu        sync.Mutex
	sockets   map[netip.AddrPort]*socket
	listeners map[netip.AddrPort]*listener
	lastPort  uint16
}

func newWorld(t *testing.T) *world {
	return &world{t: t, sockets: map[netip.AddrPort]*socket{}, listeners: map[netip.AddrPort]*listener{}, lastPort: 40000}
}

type datagram struct {
	data []byte
	from netip.AddrPort
	at   time.Time
}

type socket struct {
	*world
	address netip.AddrPort
	queue   chan datagram
	closed  chan struct{}
	reader  sync.WaitGroup
}

func (w *world) listenUDP(local netip.AddrPort, _ *link.Monitor) (port, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if local.Port() == 0 {
		w.lastPort += 3
		local = netip.AddrPortFrom(local.Addr(), w.lastPort)
	}
	if w.sockets[local] != nil {
		return nil, errors.New("in use")
	}
	w.sockets[local] = &socket{world: w, address: local, queue: make(chan datagram, 4096), closed: make(chan struct{})}
	return w.sockets[local], nil
}

// socket returns one of the test's, which it reads with take.
func (w *world) socket(address string) *socket {
	p, err := w.listenUDP(at(address), nil)
	if err != nil {
		w.t.Fatal(err)
	}
	s, _ := p.(*socket)
	return s
}

func (*socket) CalledAt(netip.AddrPort) netip.Addr { return netip.Addr{} }

func (s *socket) Addr() netip.AddrPort { return s.address }

func (s *socket) Send(data []byte, to netip.AddrPort) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if far := s.sockets[to]; far != nil && len(far.queue) < cap(far.queue) {
		far.queue <- datagram{slices.Clone(data), s.address, time.Now()}
	}
}

func (s *socket) Serve(_ int, handle link.Handler) {
	s.reader.Go(func() {
		for {
			select {
			case d := <-s.queue:
				handle(d.data, d.from, time.Now())
			case <-s.closed:
				return
			}
		}
	})
}

func (s *socket) Close() {
	s.mu.Lock()
	delete(s.sockets, s.address)
	s.mu.Unlock()
	close(s.closed)
	s.reader.Wait()
}

// take returns what has come since the last time.
func (s *socket) take() (all []datagram) {
	for synctest.Wait(); len(s.queue) > 0; {
		all = append(all, <-s.queue)
	}
	return all
}

type listener struct {
	net.Listener
	conns  chan net.Conn
	closed context.Context
	close  context.CancelFunc
}

func (l *listener) Close() error { l.close(); return nil }

func (l *listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed.Done():
		return nil, net.ErrClosed
	}
}

func (w *world) listenTCP(_, address string) (net.Listener, error) {
	l := &listener{conns: make(chan net.Conn)}
	l.closed, l.close = context.WithCancel(context.Background())
	w.mu.Lock()
	defer w.mu.Unlock()
	w.listeners[at(address)] = l
	return l, nil
}

type pipeEnd struct {
	net.Conn
	far netip.AddrPort
}

func (p pipeEnd) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(p.far) }

func (w *world) dialTCP(_ context.Context, local netip.Addr, to netip.AddrPort) (net.Conn, error) {
	w.mu.Lock()
	w.lastPort += 3
	l, from := w.listeners[to], netip.AddrPortFrom(local, w.lastPort)
	w.mu.Unlock()
	if l == nil || l.closed.Err() != nil {
		return nil, errors.New("connection refused")
	}
	near, far := net.Pipe()
	l.conns <- pipeEnd{far, from}
	return pipeEnd{near, to}, nil
}

// A rig is a server with one talk group, whose number is 7. Every account's password is "secret".
type rig struct {
	*Server
	*world
	group   *bridge.Group
	radio   *bridge.Member
	heard   *bridgetest.Recorder
	keying  Keying
	revoke  context.CancelFunc
	account Caller
	monitor *link.Monitor

	state  sync.Mutex
	failed int
	seats  []func(*bridge.Member)
}

func (w *world) rig(host string, ptt PTT, change ...func(*Settings)) *rig {
	r := &rig{
		world: w, group: bridgetest.NewGroup(w.t, bridge.Settings{}), monitor: link.NewMonitor(slog.New(slog.DiscardHandler)),
		keying: Keying{PTT: ptt, Key: "*9", Unkey: "#", TimeLimit: time.Minute},
	}
	r.heard, r.radio = bridgetest.Record(w.t, r.group, bridge.MemberOptions{}, bridge.Output{Format: codec.PCMU, Frames: 1})
	r.account = Caller{Name: "desk", MayTalk: true, Refused: func(string, string, netip.AddrPort) {}}
	r.account.Find = func(number string) (Group, bool) { return r.line(), number == "7" }
	r.account.Life, r.revoke = context.WithCancel(context.Background())
	settings := Settings{Digests: []Digest{MD5}, MaxCalls: 10, Timeout: time.Minute}
	for _, do := range change {
		do(&settings)
	}
	var err error
	r.Server, err = open(Options{Listen: at(host + ":5060"), Realm: "roipd", Directory: r, Monitor: r.monitor, Counts: &Counts{}},
		settings, network{w.listenUDP, w.listenTCP, w.dialTCP, link.SystemLookup})
	if err != nil {
		w.t.Fatal(err)
	}
	w.t.Cleanup(sync.OnceFunc(func() {
		if r.wired.Err() == nil {
			r.Close()
		}
	}))
	return r
}

func (r *rig) line() Group {
	return Group{ID: 7, Keying: r.keying, Admit: func(name string, _ netip.AddrPort, seated func(*bridge.Member)) (func(), error) {
		member := r.group.Join(bridge.MemberOptions{Name: name})
		seated(member)
		r.state.Lock()
		defer r.state.Unlock()
		r.seats = append(r.seats, func(next *bridge.Member) { member.Leave(time.Now()); seated(next) })
		return func() { member.Leave(time.Now()) }, nil
	}}
}

func (r *rig) Peer(netip.Addr) *Caller { return nil }

func hashed(by Digest, parts ...string) string {
	if by == SHA256 {
		return fmt.Sprintf("%x", sha256.Sum256([]byte(strings.Join(parts, ":"))))
	}
	return fmt.Sprintf("%x", md5.Sum([]byte(strings.Join(parts, ":"))))
}

func (r *rig) Login(name string, _ netip.AddrPort, by Digest, isProven func(string) bool) (*Caller, time.Duration) {
	if isProven(map[string]string{"desk": hashed(by, name, "roipd", "secret")}[name]) {
		return &r.account, 0
	}
	r.state.Lock()
	defer r.state.Unlock()
	r.failed++
	return nil, 0
}

func (r *rig) wantCalls(count int) []Call {
	r.t.Helper()
	synctest.Wait()
	calls := r.Calls(func(bridge.GroupID) bool { return true })
	if len(calls) != count {
		r.t.Fatalf("%d calls, want %d", len(calls), count)
	}
	return calls
}

// transmit makes a call from the radio side.
func (r *rig) transmit(info bridge.CallInfo, frames [][]byte) {
	talk := r.radio.Talk(info, bridge.TalkOptions{Format: codec.PCMU, Timeout: time.Second}, time.Now())
	bridgetest.Say(talk, frames)
	talk.End(time.Now())
	time.Sleep(time.Second)
}

// wantHeard wants the radio side to have heard calls of these lengths, in frames.
func (r *rig) wantHeard(lengths ...int) {
	r.t.Helper()
	time.Sleep(2 * time.Second)
	var heard []int
	for _, call := range r.heard.Calls() {
		heard = append(heard, len(call.Bursts))
	}
	if !slices.Equal(heard, lengths) {
		r.t.Errorf("heard calls of %v frames, want %v", heard, lengths)
	}
}

// A phone writes its messages by hand.
type phone struct {
	*socket
	rack          netip.AddrPort
	media         *socket
	rackMedia     netip.AddrPort
	callID, toTag string
	seq, branch   int
	sequence      uint16
	timestamp     uint32
}

func (r *rig) phone(host string) *phone {
	return &phone{socket: r.socket(host + ":5060"), media: r.socket(host + ":4000"), rack: r.options.Listen, callID: host}
}

func submatch(pattern, text string) string {
	if match := regexp.MustCompile(pattern).FindStringSubmatch(text); match != nil {
		return match[1]
	}
	return ""
}

func statusOf(response string) int {
	status, _ := strconv.Atoi(submatch(`^SIP/2.0 (\d+)`, response))
	return status
}

func (p *phone) write(method, user, headers, body string) string {
	if p.branch++; method != "ACK" {
		p.seq++
	}
	if strings.HasPrefix(body, "v=") {
		headers += "Content-Type: application/sdp\r\n"
	}
	return fmt.Sprintf("%[1]s sip:%[2]s@rack SIP/2.0\r\nVia: SIP/2.0/UDP 10.0.0.9;branch=z9hG4bK%[3]d\r\nFrom: <sip:desk@rack>;tag=a\r\nTo: <sip:%[2]s@rack>%[4]s\r\n"+
		"Call-ID: %[5]s\r\nCSeq: %[6]d %[1]s\r\n%[7]sContact: <sip:desk@10.0.0.9>\r\nContent-Length: %[8]d\r\n\r\n%[9]s",
		method, user, p.branch, p.toTag, p.callID, p.seq, headers, len(body), body)
}

// send returns the last thing that has come, which may be nothing.
func (p *phone) send(message string) (last string) {
	p.Send([]byte(message), p.rack)
	for _, d := range p.take() {
		last = string(d.data)
	}
	return last
}

func proof(by Digest, name, password, nonce, method, user string, count int) string {
	nc, uri := fmt.Sprintf("%08x", count), "sip:"+user+"@rack"
	return fmt.Sprintf("Authorization: Digest username=%q, realm=\"roipd\", nonce=%q, uri=%q, response=%q, algorithm=%s, qop=auth, nc=%s, cnonce=\"c\"\r\n",
		name, nonce, uri, hashed(by, hashed(by, name, "roipd", password), nonce, nc, "c", "auth", hashed(by, method, uri)), by, nc)
}

func nonceIn(response string) string { return submatch(`nonce="(.*?)"`, response) }

func (p *phone) request(method, user, headers, body string) string {
	response := p.send(p.write(method, user, headers, body))
	if statusOf(response) != 401 {
		return response
	}
	return p.send(p.write(method, user, headers+proof(MD5, "desk", "secret", nonceIn(response), method, user, 1), body))
}

func (p *phone) want(status int, method, user, headers, body string) string {
	p.t.Helper()
	response := p.request(method, user, headers, body)
	if statusOf(response) != status {
		p.t.Fatalf("%s got this, want %d:\n%s", method, status, response)
	}
	return response
}

func session(host, media string) string {
	return fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 %[1]s\r\ns=-\r\nc=IN IP4 %[1]s\r\nt=0 0\r\n%s\r\n", host, strings.ReplaceAll(media, "\n", "\r\n"))
}

const plainAudio = "m=audio 4000 RTP/AVP 0 101\na=rtpmap:101 telephone-event/8000"

func (p *phone) offer(media string) string { return session(p.address.Addr().String(), media) }

// invite returns the 200, which it does not acknowledge.
func (p *phone) invite(offer string) string {
	p.t.Helper()
	response := p.want(200, "INVITE", "7", "", offer)
	p.toTag, p.rackMedia = submatch(`\nTo: .*(;tag=\w+)`, response), at(p.rack.Addr().String()+":"+submatch(`m=audio (\d+)`, response))
	return response
}

func (p *phone) dial(offer string) string {
	p.t.Helper()
	response := p.invite(offer)
	p.send(p.write("ACK", "7", "", ""))
	return response
}

// reply answers a request.
func reply(request, status, headers string) string {
	return "SIP/2.0 " + status + "\r\n" + strings.Join(regexp.MustCompile(`(?m)^(Via|From|To|Call-ID|CSeq):.*\n`).FindAllString(request, -1), "") + headers + "Content-Length: 0\r\n\r\n"
}

func (p *phone) packet(kind byte, timestamp uint32, payload []byte) []byte {
	p.sequence++
	return append([]byte{0x80, kind, byte(p.sequence >> 8), byte(p.sequence), byte(timestamp >> 24), byte(timestamp >> 16), byte(timestamp >> 8), byte(timestamp), 0, 0, 0, 9}, payload...)
}

func (p *phone) sayFrom(s link.Sender, frames int) {
	for _, frame := range bridgetest.Numbered(byte(p.sequence), frames) {
		p.timestamp += codec.FrameSamples
		s.Send(p.packet(0, p.timestamp, frame), p.rackMedia)
		time.Sleep(codec.FrameDuration)
	}
}

func (p *phone) say(frames int) { p.sayFrom(p.media, frames) }

// press sends each digit as baresip does: a start, and its end three times.
func (p *phone) press(code string) {
	for _, digit := range code {
		p.timestamp += codec.FrameSamples
		for _, end := range []byte{0, 0x80, 0x80, 0x80} {
			p.media.Send(p.packet(101, p.timestamp, []byte{byte(strings.IndexRune(digits, digit)), end, 0, 160}), p.rackMedia)
		}
	}
}

// voiceAt counts the RTP packets that have come.
func voiceAt(s *socket) (packets int) {
	for _, d := range s.take() {
		if channelOf(d.data) == voiceChannel {
			packets++
		}
	}
	return packets
}
