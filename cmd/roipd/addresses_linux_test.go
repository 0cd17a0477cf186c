package main

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
)

var everyAddressSite = `version: 1
racks:
  - name: north
    http: $http
    sip: {listen: "HOST:$sip"}
    modules:
      - {name: dmr, type: dmr-master, listen: "HOST:$dmr", password: pw}
      - {name: p25, type: p25-reflector, listen: "HOST:$p25", allow: 127.0.0.1}
      - {name: ipsc, type: ipsc-master, listen: "HOST:$ipsc", id: 1, allow: 127.0.0.1}
      - {name: hytera, type: hytera-master, listen: "HOST:$hytera+8", allow: 127.0.0.1}
talkgroups:
  - {id: 1, sip: {number: 911, ptt: packets}, rtp: [{listen: "HOST:$in+1", send: $ear+1}]}
  - {id: 2, radio: [{modules: [p25]}]}
accounts:
` + sipAccount("desk", "role: dispatcher, radio_id: 42")

func TestARackAnswersFromTheAddressThatWasCalled(t *testing.T) {
	t.Parallel()
	for _, host := range []string{"0.0.0.0", "[::]"} {
		t.Run(host, func(t *testing.T) {
			r := startRack(t, strings.ReplaceAll(everyAddressSite, "HOST", host))
			second := func(port string) string { return fmt.Sprintf("127.0.0.2:%d", r.port(port)) }
			wantSecond := func(what string, s *socket) {
				for _, d := range s.await(1) {
					if d.from.Addr().Unmap() != netip.MustParseAddr("127.0.0.2") {
						t.Errorf("%s is answered from %s", what, d.from)
						return
					}
				}
			}
			wantSecond("DMR", loginRepeater(t, second("dmr"), 1))
			for port, hello := range map[string]string{
				"p25":    "\xF0N0CALL    ",
				"ipsc":   "\x90\x00\x00\x00\x02\x6a\x00\x00\x00\x0c\x04\x03\x04\x00",
				"hytera": "P2P8\x01\x00\x00\x00\x14\x00\x00\x00\x00\xff\x11\x02\x00\x00\x00\x00\x10\x00\x00\x00",
			} {
				s := openSocket(t, loopback(0))
				s.ask(second(port), []byte(hello), "")
				wantSecond(port, s)
			}

			phone, voice := r.phone("127.0.0.1", "desk"), stockRTP(hiss(10).as(t, codec.PCMU))
			phone.rack = second("sip")
			media := strings.Replace(phone.connect("911"), "127.0.0.1", "127.0.0.2", 1)
			wantSecond("SIP", phone.socket)
			answer := string(opening(phone.datagrams(), "SIP/2.0 200")[0].data)
			if !strings.Contains(answer, "c=IN IP4 127.0.0.2") || !strings.Contains(submatch(`Contact: (.*)`, answer), phone.rack) {
				t.Errorf("the answer names another address:\n%s", answer)
			}
			openSocket(t, loopback(0)).stream(second("in"), voice)
			phone.media.packets(1)
			wantSecond("a phone's RTP", phone.media)

			ear, reports := r.farEnd("ear"), openSocket(t, loopback(r.port("ear")+1))
			eventually(t, "the phone's voice", func() bool {
				time.Sleep(time.Second)
				phone.media.stream(media, stockRTP(speech(t, 50).as(t, codec.PCMU)))
				return len(ear.datagrams()) > 0
			})
			wantSecond("RTP", ear)
			wantSecond("RTCP", reports)
		})
	}
}
