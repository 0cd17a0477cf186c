package main

import (
	"bytes"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/ipv4"

	"github.com/roipd/roipd/codec"
)

func TestVoiceIsMarkedForExpeditedForwarding(t *testing.T) {
	t.Parallel()
	r := startRack(t, everyLinkSite)
	var conns []*net.UDPConn
	for _, port := range []string{"rtp", "usrp", "p25host"} {
		conn, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(r.address(port))))
		check(t, err)
		t.Cleanup(func() { check(t, conn.Close()) })
		raw, err := conn.SyscallConn()
		check(t, err)
		check(t, raw.Control(func(fd uintptr) { check(t, syscall.SetsockoptInt(int(fd), syscall.IPPROTO_IP, syscall.IP_RECVTOS, 1)) }))
		conns = append(conns, conn)
	}
	r.replay(speech(t, 9).as(t, codec.AMBE).file(t), "master").succeed()
	for _, conn := range conns {
		control := make([]byte, 64)
		check(t, conn.SetReadDeadline(time.Now().Add(patience)))
		_, size, _, _, err := conn.ReadMsgUDP(make([]byte, 1500), control)
		check(t, err)
		messages, err := syscall.ParseSocketControlMessage(control[:size])
		if check(t, err); len(messages) != 1 || messages[0].Data[0]>>2 != 46 {
			t.Errorf("%s got %v, want DSCP 46", conn.LocalAddr(), messages)
		}
	}
}

func TestMulticastGoesBothWays(t *testing.T) {
	t.Parallel()
	r := startRack(t, `version: 1
racks: [{name: a, http: $http}]
talkgroups:
  - id: 1
    loop_guard: 0s
    rtp:
      - {listen: $in, send: $ear, timeout: 10s, catch_up: false}
      - {send: "239.255.77.1:$group", ttl: 1, timeout: 10s, catch_up: false}
`)
	device, err := net.InterfaceByName("lo")
	check(t, err)
	group := r.expand("239.255.77.1:$group")
	conn, err := net.ListenMulticastUDP("udp4", device, net.UDPAddrFromAddrPort(netip.MustParseAddrPort(group)))
	check(t, err)
	member, ear, talker := adoptSocket(t, conn, nil), r.farEnd("ear"), openSocket(t, loopback(0))
	r.sayRTP("in", steadyTone(1, 10))
	member.awaitVoice(steadyTone(1, 10))

	check(t, ipv4.NewPacketConn(talker.conn).SetMulticastInterface(device))
	talker.stream(group, stockRTP(steadyTone(2, 10)))
	ear.awaitVoice(steadyTone(2, 10))
	r.wantMetric(2, "roipd_calls_total")
}

// Linux has all of 127/8, so a second address on loopback can stand for another host.
func TestOnlyAllowedHostsMaySend(t *testing.T) {
	t.Parallel()
	r := startRack(t, `version: 1
racks:
  - name: a
    http: $http
    modules:
      - {name: base, type: usrp, listen: $usrp, allow: 127.0.0.2}
      - {name: county, type: p25-reflector, listen: $p25, allow: [127.0.0.2/31]}
talkgroups:
  - id: 1
    radio: [{modules: base}, {modules: county}]
    rtp: [{listen: $in, allow: 127.0.0.2, timeout: 10s}, {send: $ear, catch_up: false}]
`)
	ear, stranger, friend := r.farEnd("ear"), openSocket(t, loopback(0)), openSocket(t, "127.0.0.2:0")
	stranger.stream(r.address("in"), stockRTP(steadyTone(1, 3)))
	stranger.send(r.address("usrp"), slices.Concat([]byte("USRP"), bytes.Repeat([]byte{1}, 348)))
	stranger.send(r.address("p25"), []byte("\xF0N0CALL    "))
	r.awaitMetric(6, "roipd_packets_dropped_total", "reason=not_allowed")
	friend.ask(r.address("p25"), []byte("\xF0N0CALL    "), "\xF0")
	friend.stream(r.address("in"), stockRTP(steadyTone(2, 3)))
	ear.awaitVoice(steadyTone(2, 3))
	if got := stranger.datagrams(); len(got) > 0 {
		t.Errorf("the stranger was answered: %v", got)
	}
}
