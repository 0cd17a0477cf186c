package main

import (
	"bytes"
	"crypto/aes"
	"encoding/binary"
	"fmt"
	"slices"
	"testing"

	"github.com/roipd/roipd/codec"
)

// The functions of an FNE's messages.
const fneTraffic, fneLogin, fnePing, fneAck = 0x00, 0x60, 0x74, 0x7E

func fneMessages(all []datagram, functions ...byte) []datagram {
	return slices.DeleteFunc(slices.Clone(all), func(d datagram) bool { return !slices.Contains(functions, d.data[18]) })
}

// fneAnswer is the header of a request with another function, and then a message padded for the cipher.
func fneAnswer(request []byte, function byte) []byte {
	message := []byte{5: 0, 6: request[18], 15: 0} // each step's answer differs
	answer := slices.Concat(request[:32], message)
	binary.BigEndian.PutUint16(answer[16:], fneCRC(message))
	answer[18], answer[31] = function, byte(len(message))
	return answer
}

func fneCRC(message []byte) uint16 {
	crc := uint16(0xFFFF)
	for _, b := range message {
		crc ^= uint16(b) << 8
		for range 8 {
			crc = crc<<1 ^ 0x1021*(crc>>15)
		}
	}
	return crc
}

func eachBlock(data []byte, do func(dst, src []byte)) []byte {
	for block := range slices.Chunk(data, aes.BlockSize) {
		do(block, block)
	}
	return data
}

func TestCallsOfEveryModeGoToAnFNEOverAnEncryptedLink(t *testing.T) {
	t.Parallel()
	key, said := bytes.Repeat([]byte{0x5A}, 32), speech(t, 36).as(t, codec.AMBE)
	cipher, err := aes.NewCipher(key)
	check(t, err)
	site := newSite(t, fmt.Sprintf(`version: 1
racks:
  - name: a
    http: $http
    modules:
      - {name: hill, type: dmr-host, listen: $hill}
      - {name: trunked, type: fne-peer, send: $fne, id: 9000201, password: pw, grant_demand: true, link_key: %x}
talkgroups:
  - id: 4100
    radio:
      - {modules: hill}
      - {modules: trunked, tg: 4101}
      - {modules: trunked, tg: 4102, mode: dmr, slot: 2}
      - {modules: trunked, tg: 4103, mode: analog}
`, key))
	plain := openSocket(t, loopback(0))
	(*network)(nil).openSocket(t, site.address("fne"), func(s *socket, d datagram) {
		body, isEncrypted := bytes.CutPrefix(d.data, []byte{0xC0, 0xFE})
		if !isEncrypted {
			t.Errorf("in the clear: % x", d.data)
			return
		}
		request := eachBlock(body, cipher.Decrypt)
		if request[18] == fneTraffic {
			s.send(plain.addr().String(), request[:32+binary.BigEndian.Uint32(request[28:])])
			return
		}
		answer := fneAnswer(request, fneAck)
		if request[18] == fnePing {
			answer = fneAnswer(request, fnePing+1)
		}
		s.send(d.from.String(), append([]byte{0xC0, 0xFE}, eachBlock(answer, cipher.Encrypt)...))
	})
	r := site.run(rackLaunch{})
	r.awaitMetric(1, "roipd_module_up", "module=trunked")
	r.replay(said.file(t), "hill", "--source", "7").succeed()
	for mode, want := range map[byte]callIdentity{0x01: {Destination: 4101}, 0x00: {Destination: 4102, Slot: 2}, 0x0F: {Destination: 4103}} {
		var call []datagram
		r.await("the end of the call", func() bool {
			call = slices.DeleteFunc(fneMessages(plain.datagrams(), fneTraffic), func(d datagram) bool { return d.data[19] != mode })
			return len(call) > 1 && bytes.Equal(call[len(call)-1].data[2:4], []byte{0xFF, 0xFF})
		})
		want.Protocol, want.Source = "fne", 7
		wantOneCall(t, call, want)
		if control := call[0].data[32+14]; control&0x80 == 0 {
			t.Errorf("the call to %d demands no grant", want.Destination)
		}
	}
}
