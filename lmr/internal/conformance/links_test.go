//go:build unix

package conformance

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

// A profile says how the suite runs one type of module.
type profile struct {
	// keys configure the module under test. The suite adds listen and send.
	keys string
	// farType and farKeys configure the module that plays the far end. With no farType, that of the driver's Replay does.
	farType, farKeys string
	// voicePort is the index of the port that the far end sends its calls to.
	voicePort int
	// extraEnds is how often the far end repeats the end of a call.
	extraEnds int

	// isSymmetric means that they also leave from the far end's port with that index.
	isSymmetric bool
	// home is the key of both sides' legs.
	home string
	// sort, if set, tells the datagrams of a call from the rest, on a link where their sizes do not.
	sort func(datagram []byte, call []lmrtest.Sent) (isCall, isRepeat bool)
	// prepare, if set, makes the devices that the keys name. DIR in a key stands for dir.
	prepare func(t *testing.T, dir string)
	// newServer, if set, makes a server that stands between the two modules, and restarts with the far end.
	newServer func() server
	// keepalive, if set, is sent every 5 s for a far end that does not send its own.
	keepalive []byte

	// interval is that of the far end's own keepalives, if it is not 5 s.
	interval time.Duration
	// isAnalog means that sound arrives changed, and without a radio's ID.
	isAnalog bool
	// namesTalkerOnce means that a listener who misses the start of a call cannot learn who is talking.
	namesTalkerOnce bool
	// exempt gives the reason for each case that cannot apply.
	exempt map[string]string
}

func (p *profile) keepaliveInterval() time.Duration { return cmp.Or(p.interval, 5*time.Second) }

// A server returns its answer to a datagram, or nil for one that it passes on.
type server func(datagram []byte) []byte

const (
	password    = "password: s3cret"
	ipscKey     = "password: 1a2b3c"
	oneLeg      = "the link carries one leg"
	noPackets   = "a 4-wire port has no packets"
	isTCP       = "the system ends a TCP connection that is refused"
	noKeepalive = "the link has no keepalive"
	cutOffCase  = "a far end that is cut off"
	analogKeys  = "audio: {input: 'pipe:DIR/%s', output: 'pipe:DIR/%s', rate: 8000}, receive: {dtmf: false}"
)

var profiles = map[string]profile{
	"dmr-master": {keys: password, farType: "dmr-peer", farKeys: password + ", id: 310001"},
	"dmr-peer":   {keys: password + ", id: 310001", farType: "dmr-master", farKeys: password},
	"dmr-host":   {farType: "dmr-host", keepalive: []byte("DMRC\x00\x00\x00\x00" + strings.Repeat(" ", 111))},
	"openbridge": {keys: password + ", id: 1", farType: "openbridge", farKeys: password + ", id: 2", exempt: map[string]string{cutOffCase: noKeepalive}},

	"hytera-master": {keys: "allow: 192.0.2.2", voicePort: 1, interval: 7 * time.Second},
	"ipsc-master":   {keys: ipscKey + ", id: 1", farType: "ipsc-peer", farKeys: ipscKey + ", id: 2"},
	"ipsc-peer":     {keys: ipscKey + ", id: 2", farType: "ipsc-master", farKeys: ipscKey + ", id: 1"},

	"p25-reflector": {farType: "p25-peer", exempt: map[string]string{"contention of two legs": oneLeg}},
	"p25-peer":      {farType: "p25-reflector", exempt: map[string]string{"contention of two legs": oneLeg}},
	"p25-host":      {farType: "p25-host", exempt: map[string]string{cutOffCase: noKeepalive}},

	"dfsi-host":    {farType: "dfsi-station", farKeys: "allow: 192.0.2.1", voicePort: 1, extraEnds: 2},
	"dfsi-station": {keys: "allow: 192.0.2.2", farType: "dfsi-host", voicePort: 1, extraEnds: 2},
	"quantar": {keys: "allow: 192.0.2.2", extraEnds: 1, exempt: map[string]string{
		"a far end whose port is closed":    isTCP,
		"a refusal of what the far end got": isTCP,
		"junk":                              "junk in a stream is not counted by the datagram; the link's own tests send it",
	}},

	"fne-peer": {keys: password + ", id: 1", farType: "fne-peer", farKeys: password + ", id: 2", newServer: newFNE},
	"issi": {
		keys:    "rfss: 01.001.00001, refresh: 5s, peers: [{rfss: 02.001.00001, send: '192.0.2.2:50000'}]",
		farType: "issi", farKeys: "rfss: 02.001.00001, hang_time: 10m, peers: [{rfss: 01.001.00001, send: '192.0.2.1:50000'}]",
		home: "02.001.00001", voicePort: 1, isSymmetric: true, sort: sortISSI,
		exempt: map[string]string{"a call that is mapped to nothing": "a group with no leg is not registered, so the far end sends none of its calls"},
	},

	"usrp": {farType: "usrp", namesTalkerOnce: true, exempt: map[string]string{
		"contention of two legs": oneLeg,
		cutOffCase:               noKeepalive,
		"disorder at the start":  "nothing marks a call's first packet, so the first to arrive is played at once",
	}},

	"fourwire": {
		keys: fmt.Sprintf(analogKeys, "in", "out"), farType: "fourwire", farKeys: fmt.Sprintf(analogKeys, "out", "in"),
		prepare: makePipes, isAnalog: true,
		exempt: map[string]string{
			"late entry after a lost start":     noPackets,
			"no terminator":                     noPackets,
			"disorder at the start":             noPackets,
			"disorder in the middle":            noPackets,
			"disorder at the end":               noPackets,
			"duplicates":                        noPackets,
			cutOffCase:                          noPackets,
			"a far end whose port is closed":    noPackets,
			"a refusal of what the far end got": noPackets,
			"the figures of a peer":             noPackets,
			"a call that is mapped to nothing":  noPackets,
			"a long outage":                     noPackets,
			"junk":                              noPackets,
			"contention of two legs":            oneLeg,
		},
	},
}

// sortISSI lets SIP and heartbeats pass, and keeps one of a spurt's four ends.
func sortISSI(datagram []byte, call []lmrtest.Sent) (isCall, isRepeat bool) {
	const rtpVersion, headerSize, kindOffset, bareSize, end = 0x80, 12, 17, 21, 3
	if datagram[0] != rtpVersion || len(datagram) == bareSize && datagram[kindOffset] != end {
		return false, false
	}
	return true, len(call) > 0 && bytes.Equal(call[len(call)-1].Data[headerSize:], datagram[headerSize:])
}

// makePipes makes the cable between two 4-wire ports.
func makePipes(t *testing.T, dir string) {
	for _, name := range []string{"in", "out"} {
		if err := unix.Mkfifo(filepath.Join(dir, name), 0o600); err != nil {
			t.Fatal(err)
		}
	}
}

// newFNE returns an FNE that lets in every peer, and refuses those that it does not know.
func newFNE() server {
	const (
		checkOffset, functionOffset, peerOffset, lengthOffset, headerSize = 16, 18, 24, 28, 32
		traffic, login, authorise, configure, ping, pong, ack, nak        = 0x00, 0x60, 0x61, 0x62, 0x74, 0x75, 0x7E, 0x7F
	)
	known := map[uint32]bool{}
	return func(datagram []byte) []byte {
		function, peer := datagram[functionOffset], binary.BigEndian.Uint32(datagram[peerOffset:])
		answer := byte(nak)
		switch {
		case function == login:
			known[peer], answer = true, ack
		case !known[peer]:
		case function == traffic:
			return nil
		case function == authorise, function == configure:
			answer = ack
		case function == ping:
			answer = pong
		}
		message := []byte{function, 11: 0} // the acks of one login must differ
		reply := append([]byte(nil), datagram[:headerSize]...)
		reply[functionOffset], reply[functionOffset+1] = answer, 0xFF
		binary.BigEndian.PutUint16(reply[checkOffset:], crcCCITT(message))
		binary.BigEndian.PutUint32(reply[lengthOffset:], uint32(len(message)))
		return append(reply, message...)
	}
}

func crcCCITT(message []byte) uint16 {
	sum := uint16(0xFFFF)
	for _, b := range message {
		sum ^= uint16(b) << 8
		for range 8 {
			sum = sum<<1 ^ 0x1021*(sum>>15)
		}
	}
	return sum
}
