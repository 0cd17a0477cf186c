// Package rfsstest is a simulated RFSS for tests of the ISSI. It shares no code with the driver, and has the habits
// of the recorded systems: it sends SIP from another port than it listens on, and has an RTP port for each call.
package rfsstest

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/roipd/roipd/internal/sockets"
)

// Options describe an RFSS. Names have no domain.
type Options struct {
	Name string
	// Listen is its SIP port. Host is nil for the system's network.
	Listen netip.AddrPort
	Host   sockets.Host
	// Peers is its table of addresses.
	Peers map[string]netip.AddrPort
}

// Habits may be changed while an RFSS runs. With the zero Habits it accepts everything at once.
type Habits struct {
	// Answer, if set, gives the status line for a request, or "" for none.
	Answer func(request Message) string
	// SetUp is how long it takes to answer an INVITE.
	SetUp time.Duration
	// IsOdd answers an INVITE with another CSeq, an empty Timestamp and a body of several parts.
	IsOdd bool
	// Expires is what it grants a registration, if not 864000.
	Expires int
	// Requested, if set, takes the place of the grant that answers a request for the floor.
	Requested func(call *Call, request Packet)
	// Heard, if set, is given every packet.
	Heard func(call *Call, p Packet)
}

// A Message is SIP.
type Message struct {
	Text string
	At   time.Time
}

// Header returns the value of one, or "".
func (m Message) Header(name string) string { return find(`(?im)^`+name+`: *([^\r]*)`, m.Text) }

// Line is the first.
func (m Message) Line() string { return find(`^([^\r]*)`, m.Text) }

func find(pattern, text string) string {
	if match := regexp.MustCompile(pattern).FindStringSubmatch(text); match != nil {
		return match[1]
	}
	return ""
}

// An RFSS stops when its test ends.
type RFSS struct {
	options Options
	sender  sockets.UDP
	running sync.WaitGroup

	mu       sync.Mutex
	habits   Habits
	ports    []sockets.UDP
	messages []Message
	calls    []*Call
	serial   int
}

// New starts one.
func New(tb testing.TB, options Options) *RFSS {
	r := &RFSS{options: options}
	tb.Cleanup(func() {
		r.mu.Lock()
		for _, port := range r.ports {
			_ = port.Close() // it is only read
		}
		r.ports = nil
		r.mu.Unlock()
		r.running.Wait()
	})
	r.mu.Lock()
	defer r.mu.Unlock()
	r.sender = r.open(0, func([]byte) {})
	r.open(options.Listen.Port(), func(data []byte) { r.take(Message{string(data), time.Now()}) })
	return r
}

// open is called under the lock.
func (r *RFSS) open(number uint16, handle func([]byte)) (port sockets.UDP) {
	var err error
	if local := netip.AddrPortFrom(r.options.Listen.Addr(), number); r.options.Host != nil {
		port, err = r.options.Host.ListenUDP(local, false)
	} else {
		port, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(local))
	}
	if err != nil {
		panic(err)
	}
	r.ports = append(r.ports, port)
	r.running.Go(func() {
		for buffer := make([]byte, 4096); ; {
			size, _, err := port.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return
			}
			handle(slices.Clone(buffer[:size]))
		}
	})
	return port
}

// Behave replaces its habits.
func (r *RFSS) Behave(habits Habits) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.habits = habits
}

// Messages returns those that have come, and whose first line starts so.
func (r *RFSS) Messages(prefix string) []Message {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(r.messages), func(m Message) bool { return !strings.HasPrefix(m.Text, prefix) })
}

// Calls returns all that it has had.
func (r *RFSS) Calls() []*Call {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.calls)
}

// Send sends any text to a peer's SIP port.
func (r *RFSS) Send(peer, text string) {
	_, _ = r.sender.WriteToUDPAddrPort([]byte(text), r.options.Peers[peer]) // the test finds out what did not arrive
}

func (r *RFSS) take(m Message) {
	r.mu.Lock()
	r.messages = append(r.messages, m)
	habits := r.habits
	r.mu.Unlock()
	method, _, _ := strings.Cut(m.Line(), " ")
	if method == "SIP/2.0" || method == "ACK" || method == "" {
		return
	}
	peer, status := find(`UDP (\S+)\.p25dr`, m.Header("Via")), "200 OK"
	if habits.Answer != nil {
		status = habits.Answer(m)
	}
	switch {
	case status == "":
	case status != "200 OK":
		r.Send(peer, response(m, status, `Warning: 399 `+r.options.Name+".p25dr \"TIA-P25-ISSI-21:Unknown target group\"\r\n", ""))
	case method == "REGISTER":
		r.Send(peer, response(m, status, fmt.Sprintf("Expires: %d\r\n", cmp.Or(habits.Expires, 864000)), "g-as:1\r\ng-ag:fffff fffffff\r\n"))
	case method == "INVITE":
		r.Send(peer, response(m, "100 Trying", "", ""))
		time.AfterFunc(habits.SetUp, func() { r.accept(peer, m, habits.IsOdd) })
	default:
		r.Send(peer, response(m, status, "", ""))
	}
}

func response(m Message, status, headers, body string) string {
	to := m.Header("To")
	if !strings.Contains(to, "tag=") {
		to += ";tag=simulated"
	}
	return fmt.Sprintf("SIP/2.0 %s\r\nVia: %s\r\nFrom: %s\r\nTo: %s\r\nCall-ID: %s\r\nCSeq: %s\r\n%sContent-Length: %5d\r\n\r\n%s",
		status, m.Header("Via"), m.Header("From"), to, m.Header("Call-ID"), m.Header("CSeq"), headers, len(body), body)
}

func (r *RFSS) accept(peer string, invite Message, isOdd bool) {
	c := r.callFor(peer, invite.Header("Call-ID"))
	if c == nil {
		return
	}
	c.connect(invite)
	c.setDialog(invite.Header("To")+";tag=simulated", invite.Header("From"))
	headers, body := "Content-Type: application/sdp\r\n", c.description()
	if isOdd {
		invite.Text = strings.Replace(invite.Text, "CSeq: "+invite.Header("CSeq"), "CSeq: 1002 INVITE", 1)
		headers = "Timestamp: \r\nContent-Type: multipart/mixed;boundary=\"P25 ISSI body boundary\"\r\n"
		body = "--P25 ISSI body boundary\r\nContent-Type: application/sdp\r\n\r\n" + body +
			"\r\n--P25 ISSI body boundary\r\nContent-Type: application/x-tia-p25-issi\r\n\r\nc-resavail:1\r\n\r\n--P25 ISSI body boundary--"
	}
	r.Send(peer, response(invite, "200 OK", headers, body))
}

// callFor returns nil once the test has ended.
func (r *RFSS) callFor(peer, id string) *Call {
	r.mu.Lock()
	defer r.mu.Unlock()
	if i := slices.IndexFunc(r.calls, func(c *Call) bool { return c.id == id }); i >= 0 {
		return r.calls[i]
	} else if r.ports == nil {
		return nil
	}
	c := &Call{rfss: r, Peer: peer, id: id}
	c.port = r.open(0, c.take)
	r.calls = append(r.calls, c)
	return c
}

func (r *RFSS) newToken() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.serial++
	return fmt.Sprintf("%d.%d", r.options.Listen.Port(), r.serial)
}

func (r *RFSS) request(method, uri, id, from, to, branch, headers, body string) string {
	return fmt.Sprintf("%s %s SIP/2.0\r\nVia: SIP/2.0/udp %s.P25DR;branch=z9hG4bK%s\r\nFrom: %s\r\nTo: %s\r\nCall-ID: %s\r\n"+
		"CSeq: 1001 %s\r\n%sContent-Length: %5d\r\n\r\n%s",
		method, uri, strings.ToUpper(r.options.Name), branch, from, to, id, method, headers, len(body), body)
}

// ask returns the final answer, which is empty if none comes in 5 s.
func (r *RFSS) ask(peer, request string) Message {
	r.Send(peer, request)
	branch := find(`branch=(.*)`, Message{Text: request}.Header("Via"))
	for range 5000 {
		time.Sleep(time.Millisecond)
		for _, m := range r.Messages("SIP/2.0 ") {
			if strings.Contains(m.Text, branch+"\r") && !strings.HasPrefix(m.Text, "SIP/2.0 1") {
				return m
			}
		}
	}
	return Message{}
}

func groupURI(group string) string { return "sip:" + group + "@p25dr;user=TIA-P25-SG" }

// Register takes a group as 12 hexadecimal digits, and returns the answer.
func (r *RFSS) Register(home, group string, expires int) Message {
	to := "<" + groupURI(group) + ">"
	return r.ask(home, r.request("REGISTER", "sip:"+home+".p25dr", r.newToken(), to+";tag=1", to, r.newToken(), fmt.Sprintf("Expires: %d\r\n", expires), ""))
}

// Invite sets up a call with a Priority such as "4;a". Its ACK has the branch of its INVITE, and no Max-Forwards.
func (r *RFSS) Invite(peer, group, priority string) (*Call, Message) {
	c, branch := r.callFor(peer, r.newToken()), r.newToken()
	uri := groupURI(group)
	from, headers := "<"+uri+">;tag=simulated", "Priority: "+priority+"\r\nContent-Type: application/sdp\r\n"
	answer := r.ask(peer, r.request("INVITE", uri, c.id, from, "<"+uri+">", branch, headers, c.description()))
	if answer.Text != "" {
		c.connect(answer)
		c.setDialog(from, answer.Header("To"))
		r.Send(peer, r.request("ACK", uri, c.id, from, answer.Header("To"), branch, "", ""))
	}
	return c, answer
}
