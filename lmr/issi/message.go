package issi

import (
	"crypto/rand"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/peers"
)

// Only sipgo's parser is used. Its transport opens sockets, and looks up the host in Via to send an answer.
var parser = func() *sip.Parser {
	p := sip.NewParser()
	p.MaxMessageLength = maxMessage
	return p
}()

const maxMessage = 4096

var (
	faultNotSIP      = drop.New(link.Malformed, "not SIP, or without Via, From, To, Call-ID or CSeq")
	faultLongMessage = drop.New(link.Long, "a SIP message of over 4,096 bytes")
)

// A message is what we read in a SIP request or response.
type message struct {
	// status is zero in a request. In a response, method is that of the request.
	status int
	method sip.RequestMethod
	// sender is the name in Via, which in a response is our own.
	sender         rfssName
	branch, callID string
	number         uint32
	fromTag, toTag string
	// group has the ID zero unless To names one.
	group groupName
	// expires is negative if the message does not say.
	expires     time.Duration
	isEmergency bool
	// media is not valid unless the body offers or accepts IMBE.
	media netip.AddrPort
	// words is a response's status and warning, made printable.
	words string
	// echo is the headers that a response repeats, but for to.
	echo, to string
}

func parseMessage(datagram []byte) (*message, *drop.Cause) {
	if len(datagram) > maxMessage {
		return nil, faultLongMessage
	}
	parsed, err := parser.ParseSIP(datagram)
	if err != nil {
		return nil, faultNotSIP
	}
	via, from, to, callID, sequence := parsed.Via(), parsed.From(), parsed.To(), parsed.CallID(), parsed.CSeq()
	if via == nil || from == nil || to == nil || callID == nil || sequence == nil {
		return nil, faultNotSIP
	}
	header := func(name string) string {
		if all := parsed.GetHeaders(name); len(all) > 0 {
			return strings.TrimSpace(all[0].Value())
		}
		return ""
	}
	m := &message{
		method: sequence.MethodName, number: sequence.SeqNo, branch: via.Params.GetOr("branch", ""), callID: callID.Value(),
		fromTag: from.Params.GetOr("tag", ""), toTag: to.Params.GetOr("tag", ""), to: to.Value(),
		expires: -1, isEmergency: strings.HasSuffix(strings.ToLower(header("Priority")), ";e"), media: findMedia(parsed.Body()),
	}
	m.sender, _ = parseName(via.Host)
	m.group, _ = parseGroup(to.Address.User)
	if seconds, err := strconv.ParseUint(header("Expires"), 10, 32); err == nil {
		m.expires = time.Duration(seconds) * time.Second
	}
	switch parsed := parsed.(type) {
	case *sip.Request:
		m.method = parsed.Method
	case *sip.Response:
		if parsed.StatusCode < sip.StatusTrying {
			return nil, faultNotSIP
		}
		_, warning, _ := strings.Cut(header("Warning"), `"`)
		m.status = parsed.StatusCode
		m.words = peers.Text(fmt.Sprintf("%d %.40s %.80s", m.status, parsed.Reason, strings.TrimSuffix(warning, `"`)))
	}
	for _, name := range []string{"Via", "From", "Call-ID", "CSeq"} {
		for _, h := range parsed.GetHeaders(name) {
			m.echo += name + ": " + h.Value() + "\r\n"
		}
	}
	return m, nil
}

// findMedia reads the SDP in a body. It goes by the lines alone, so it is the same whether or not the body has parts.
func findMedia(body []byte) netip.AddrPort {
	var host netip.Addr
	var port uint64
	for line := range strings.Lines(string(body)) {
		switch words := strings.Fields(line); {
		case len(words) == 3 && words[0] == "c=IN":
			host, _ = netip.ParseAddr(words[2])
		case len(words) > 3 && words[0] == "m=audio" && slices.Contains(words[3:], strconv.Itoa(payloadType)):
			if number, err := strconv.ParseUint(words[1], 10, 16); err == nil {
				port = number
			}
		}
	}
	if !isHost(host) || port == 0 {
		return netip.AddrPort{}
	}
	return netip.AddrPortFrom(host.Unmap(), uint16(port))
}

const (
	allowHeader  = "Allow: ACK,BYE,CANCEL,INVITE,REGISTER"
	acceptHeader = "Accept: application/sdp;level=1,application/x-tia-p25-issi"
	sdpHeader    = "Content-Type: application/sdp"
)

// content is what a message has besides the headers that every one has.
type content struct {
	headers []string
	body    string
}

func (c content) appendTo(head string) []byte {
	lines := slices.Concat(c.headers, []string{allowHeader, "Content-Length: " + strconv.Itoa(len(c.body)), "", c.body})
	return []byte(head + strings.Join(lines, "\r\n"))
}

func describeMedia(at netip.AddrPort, now time.Time) string {
	host := "IN IP4 " + at.Addr().String()
	if at.Addr().Is6() {
		host = "IN IP6 " + at.Addr().WithZone("").String()
	}
	return fmt.Sprintf("v=0\r\no=- %[1]d %[1]d %[2]s\r\ns=TIA-P25-Groupcall\r\nc=%[2]s\r\nt=0 0\r\n"+
		"m=audio %[3]d RTP/AVP %[4]d\r\na=rtpmap:%[4]d X-TIA-P25-IMBE/8000\r\n", now.Unix(), host, at.Port(), payloadType)
}

func newToken() string { return rand.Text()[:16] }

// A dialog is what the requests of one call or registration have in common.
type dialog struct {
	self, peer               rfssName
	group                    groupName
	callID, ourTag, theirTag string
	// number is the CSeq of our last request.
	number uint32
}

func newDialog(self, peer rfssName, group groupName) dialog {
	return dialog{self: self, peer: peer, group: group, callID: newToken() + "@" + self.host(), ourTag: newToken()}
}

func (d *dialog) contact() string { return "Contact: <" + d.group.at(d.self.host()) + ">" }

func newBranch() string { return sip.RFC3261BranchMagicCookie + newToken() }

func (d *dialog) request(method sip.RequestMethod, uri, branch string, c content) []byte {
	to := "<" + d.group.at(domain) + ">"
	if d.theirTag != "" {
		to += ";tag=" + d.theirTag
	}
	return c.appendTo(fmt.Sprintf("%s %s SIP/2.0\r\nVia: SIP/2.0/UDP %s;branch=%s\r\nMax-Forwards: 70\r\n"+
		"From: <%s>;tag=%s\r\nTo: %s\r\nCall-ID: %s\r\nCSeq: %d %s\r\n",
		method, uri, d.self.host(), branch, d.group.at(domain), d.ourTag, to, d.callID, d.number, method))
}

// A reply is the status of a response, and the ISSI's own code for a refusal.
type reply struct {
	status, warning string
}

var (
	trying        = reply{status: "100 Trying"}
	accepted      = reply{status: "200 OK"}
	notAuthorised = reply{"403 Forbidden", "1A:Not authorized"}
	notSupported  = reply{"403 Forbidden", "1C:Not supported"}
	unknownGroup  = reply{"404 Not Found", "21:Unknown target group"}
	unknownMethod = reply{status: "405 Method Not Allowed"}
	unknownDialog = reply{status: "481 Call/Transaction Does Not Exist"}
	collided      = reply{"603 Decline", "28:Call collision"}
	noResources   = reply{"606 Not Acceptable", "0A:No RTP resources"}
)

func (m *message) response(r reply, self rfssName, tag string, c content) []byte {
	to := m.to
	if m.toTag == "" && tag != "" {
		to += ";tag=" + tag
	}
	if r.warning != "" {
		c.headers = append(c.headers, fmt.Sprintf(`Warning: 399 %s "TIA-P25-ISSI-%s"`, self.host(), r.warning))
	}
	return c.appendTo("SIP/2.0 " + r.status + "\r\n" + m.echo + "To: " + to + "\r\n")
}
