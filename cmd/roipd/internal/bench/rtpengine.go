//go:build linux

package bench

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"time"
)

// Other servers take their media ports from here, above ours.
const (
	firstMediaPort = 40000
	lastMediaPort  = 65000
)

// RTPEngine is the rtpengine on the path, without its kernel module. A call with one listener is an ordinary one,
// and a call with more is published and subscribed to.
type RTPEngine struct{}

func (RTPEngine) String() string { return "rtpengine" }

func (RTPEngine) Start(ctx context.Context, setup *Setup) (*Site, error) {
	control, err := setup.Ports.Reserve()
	if err = cmp.Or(err, setup.wantPlainRTP(), wantIsolation()); err != nil {
		return nil, err
	}
	conn, err := net.DialUDP("udp4", nil, net.UDPAddrFromAddrPort(control))
	if err != nil {
		return nil, err
	}
	defer conn.Close() //nolint:errcheck // nothing is buffered
	engine, err := startChild(setup.Cores, "", "rtpengine", "--config-file=none", "--foreground", "--log-stderr", "--log-level=3",
		"--table=-1", "--interface="+loopback.String(), "--listen-ng="+control.String(), "--num-threads=2",
		fmt.Sprint("--port-min=", firstMediaPort), fmt.Sprint("--port-max=", lastMediaPort))
	if err != nil {
		return nil, err
	}
	ng := &ngClient{conn: conn}
	if err := engine.await(ctx, func() bool { ng.err = nil; ng.ask("ping", nil); return ng.err == nil }); err != nil {
		return engine.abandon(err)
	}
	site := &Site{Process: engine.Process, Stop: engine.stop}
	for call, ears := range setup.Ears {
		ng.err = cmp.Or(ng.err, ctx.Err())
		site.Talk = append(site.Talk, ng.connect(strconv.Itoa(call), setup.Mouths[call], ears))
	}
	if ng.err != nil {
		return engine.abandon(ng.err)
	}
	return site, nil
}

// ngClient speaks rtpengine's control protocol. After an error it does nothing.
type ngClient struct {
	conn   *net.UDPConn
	cookie int
	err    error
}

// connect returns the port that the talker sends to.
func (c *ngClient) connect(call string, mouth netip.AddrPort, ears []netip.AddrPort) netip.AddrPort {
	keys := func(listener int, from netip.AddrPort, direction string) map[string]string {
		keys := map[string]string{"call-id": call, "from-tag": "talker", "ICE": "remove"}
		if listener >= 0 {
			keys["to-tag"] = fmt.Sprint("listener", listener)
		}
		if from.IsValid() {
			keys["sdp"] = fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 %[1]s\r\ns=-\r\nc=IN IP4 %[1]s\r\nt=0 0\r\n"+
				"m=audio %d RTP/AVP 0\r\na=rtpmap:0 PCMU/8000\r\na=%s\r\n", from.Addr(), from.Port(), direction)
		}
		return keys
	}
	if len(ears) == 1 {
		c.ask("offer", keys(-1, mouth, "sendrecv"))
		return c.ask("answer", keys(0, ears[0], "sendrecv"))
	}
	port := c.ask("publish", keys(-1, mouth, "sendonly"))
	for i, ear := range ears {
		c.ask("subscribe request", keys(i, netip.AddrPort{}, ""))
		c.ask("subscribe answer", keys(i, ear, "recvonly"))
	}
	return port
}

var (
	ngSuccess = regexp.MustCompile(`6:result(2:ok|4:pong)`)
	mediaPort = regexp.MustCompile(`m=audio (\d+)`)
)

// ask returns the port in the answer's SDP, if it has one.
func (c *ngClient) ask(command string, keys map[string]string) (port netip.AddrPort) {
	if c.err != nil {
		return port
	}
	c.cookie++
	request := fmt.Sprintf("%d d7:command%d:%s", c.cookie, len(command), command)
	for _, key := range slices.Sorted(maps.Keys(keys)) {
		request += fmt.Sprintf("%d:%s%d:%s", len(key), key, len(keys[key]), keys[key])
	}
	_, err := c.conn.Write([]byte(request + "e"))
	if c.err = cmp.Or(err, c.conn.SetReadDeadline(time.Now().Add(stopLimit))); c.err != nil {
		return port
	}
	answer := make([]byte, 1<<16)
	size, err := c.conn.Read(answer)
	if c.err = err; err == nil && !ngSuccess.Match(answer[:size]) {
		c.err = fmt.Errorf("it answers %q with %q", command, answer[:size])
	}
	if found := mediaPort.FindSubmatch(answer[:size]); found != nil {
		number, _ := strconv.ParseUint(string(found[1]), 10, 16) // calls to a wrong port show as unheard
		port = netip.AddrPortFrom(loopback, uint16(number))
	}
	return port
}
