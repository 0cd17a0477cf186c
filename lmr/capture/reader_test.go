package capture

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"io"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
)

var (
	le, be     = binary.LittleEndian, binary.BigEndian
	from4, to4 = netip.MustParseAddrPort("192.0.2.1:1000"), netip.MustParseAddrPort("192.0.2.2:2000")
	from6, to6 = netip.MustParseAddrPort("[2001:db8::1]:1000"), netip.MustParseAddrPort("[2001:db8::2]:2000")
	moment     = time.Unix(1700000000, 123456000).UTC()
)

func udp(payload string) []byte {
	return slices.Concat([]byte{0x03, 0xE8, 0x07, 0xD0, 0, byte(8 + len(payload)), 0, 0}, []byte(payload))
}

func ipv4(payload string) []byte {
	return slices.Concat([]byte{0x45, 0, 0, byte(28 + len(payload)), 0, 0, 0, 0, 64, 17, 0, 0},
		from4.Addr().AsSlice(), to4.Addr().AsSlice(), udp(payload))
}

func ipv6(next byte, body []byte) []byte {
	return slices.Concat([]byte{0x60, 0, 0, 0, 0, byte(len(body)), next, 64},
		from6.Addr().AsSlice(), to6.Addr().AsSlice(), body)
}

func words(order byteOrder, values ...uint32) (out []byte) {
	for _, v := range values {
		out = order.AppendUint32(out, v)
	}
	return out
}

func pcapFile(order byteOrder, nano bool, link linkType, packets ...[]byte) []byte {
	magic, fraction := uint32(0xA1B2C3D4), uint32(moment.Nanosecond()/1000)
	if nano {
		magic, fraction = 0xA1B23C4D, uint32(moment.Nanosecond())
	}
	file := order.AppendUint16(order.AppendUint16(words(order, magic), 2), 4)
	file = append(file, words(order, 0, 0, 0xFFFFFFFF, uint32(link))...)
	for _, p := range packets {
		file = slices.Concat(file, words(order, uint32(moment.Unix()), fraction, uint32(len(p)), uint32(len(p))), p)
	}
	return file
}

func block(order byteOrder, kind uint32, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	body = append(body, make([]byte, -len(body)&3)...)
	size := uint32(len(body) + blockOverhead)
	return slices.Concat(words(order, kind, size), body, words(order, size))
}

func section(order byteOrder) []byte {
	return block(order, sectionBlock, words(order, 0x1A2B3C4D), order.AppendUint16(nil, 1), make([]byte, 10))
}

// device describes an interface that counts nanoseconds and has an empty filter, on which pcapgo would panic.
func device(order byteOrder, link linkType) []byte {
	option := func(code, size uint16) []byte { return order.AppendUint16(order.AppendUint16(nil, code), size) }
	return block(order, interfaceBlock, option(uint16(link), 0), words(order, 0xFFFFFFFF),
		option(11, 0), option(optionResolution, 1), []byte{9, 0, 0, 0})
}

func enhanced(order byteOrder, device uint32, p []byte) []byte {
	at := uint64(moment.UnixNano())
	return block(order, enhancedPacketBlock,
		words(order, device, uint32(at>>32), uint32(at), uint32(len(p)), uint32(len(p))), p)
}

func readAll(file []byte) (all []Datagram, counts Counts, err error) {
	r, err := NewReader(bytes.NewReader(file))
	if err != nil {
		return nil, counts, err
	}
	for {
		d, err := r.Next()
		if errors.Is(err, io.EOF) {
			return all, r.Counts(), nil
		} else if err != nil {
			return all, r.Counts(), err
		}
		d.Payload = slices.Clone(d.Payload)
		all = append(all, d)
	}
}

func zipped(file []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write(file)
	_ = w.Close()
	return out.Bytes()
}

func TestEveryLinkInEveryContainer(t *testing.T) {
	mac, v4, v6 := make([]byte, 12), ipv4("voice"), ipv6(17, udp("voice"))
	for name, c := range map[string]struct {
		link   linkType
		packet []byte
		from   netip.AddrPort
	}{
		"padded Ethernet": {linkEthernet, slices.Concat(mac, []byte{8, 0}, v4, make([]byte, 13)), from4},
		"two VLAN tags":   {linkEthernet, slices.Concat(mac, []byte{0x88, 0xA8, 0, 1, 0x81, 0, 0, 2, 0x86, 0xDD}, v6), from6},
		"cooked":          {linkCooked, slices.Concat(make([]byte, 14), []byte{8, 0}, v4), from4},
		"cooked v2":       {linkCookedV2, slices.Concat([]byte{0x86, 0xDD}, make([]byte, 18), v6), from6},
		"loopback":        {linkNull, slices.Concat([]byte{30, 0, 0, 0}, v6), from6},
		"raw":             {linkRaw, v4, from4},
		"hop-by-hop":      {linkIPv6, ipv6(0, slices.Concat([]byte{17, 0, 1, 4, 0, 0, 0, 0}, udp("voice"))), from6},
	} {
		for _, order := range []byteOrder{le, be} {
			ng := slices.Concat(section(order), device(order, c.link), enhanced(order, 0, c.packet))
			micro, nano := pcapFile(order, false, c.link, c.packet), pcapFile(order, true, c.link, c.packet)
			for i, file := range [][]byte{micro, nano, ng, zipped(micro), zipped(ng)} {
				got, _, err := readAll(file)
				if err != nil || len(got) != 1 || got[0].From != c.from || got[0].To.Port() != 2000 ||
					string(got[0].Payload) != "voice" || !got[0].Time.Equal(moment) || got[0].Packet != 1 {
					t.Errorf("%s, %v, container %d: %+v, %v", name, order, i, got, err)
				}
			}
		}
	}
}

func mixedFile() []byte {
	simple := ipv4("three")
	return slices.Concat(
		section(le), device(le, 127), device(le, linkRaw), enhanced(le, 0, []byte("radio")), enhanced(le, 1, ipv4("one")),
		block(le, 4, make([]byte, 9000)),
		section(be), device(be, linkNull), enhanced(be, 0, append(make([]byte, 4), ipv4("two")...)),
		section(le), device(le, linkRaw), block(le, simplePacketBlock, words(le, uint32(len(simple))), simple))
}

func TestMixedInterfacesAndSections(t *testing.T) {
	got, counts, err := readAll(mixedFile())
	if err != nil || len(got) != 3 || counts != (Counts{Packets: 4, UnknownLink: 1}) {
		t.Fatalf("%+v, %+v, %v", got, counts, err)
	}
	for i, want := range []string{"one", "two", "three"} {
		if string(got[i].Payload) != want || got[i].Packet != i+2 || !got[i].Time.Equal(moment) {
			t.Errorf("datagram %d is %+v", i, got[i])
		}
	}
}

func TestCutFileGivesItsWholePackets(t *testing.T) {
	p := ipv4("voice")
	for name, files := range map[string][2][]byte{
		"pcap": {pcapFile(le, false, linkRaw, p), pcapFile(le, false, linkRaw, p, p)},
		"pcapng": {
			slices.Concat(section(le), device(le, linkRaw), enhanced(le, 0, p)),
			slices.Concat(section(le), device(le, linkRaw), enhanced(le, 0, p), enhanced(le, 0, p)),
		},
	} {
		for size := len(files[0]) + 1; size < len(files[1]); size++ {
			got, _, err := readAll(files[1][:size])
			if len(got) != 1 || !errors.Is(err, ErrCutShort) || !strings.HasPrefix(err.Error(), "packet 2:") {
				t.Fatalf("%s cut at %d: %d datagrams, %v", name, size, len(got), err)
			}
		}
	}
}

func TestSkippedPacketsAreCounted(t *testing.T) {
	whole := ipv4("voice")
	piece, tcp := slices.Clone(whole), slices.Clone(whole)
	piece[6], tcp[9] = 0x20, 6
	file := pcapFile(le, false, linkRaw, whole[:30], whole[:30], piece, tcp, whole)
	le.PutUint32(file[pcapHeaderSize+12:], uint32(len(whole)))
	got, counts, err := readAll(file)
	if want := (Counts{Packets: 5, Snapped: 1, Malformed: 1, Fragments: 1}); err != nil || len(got) != 1 || counts != want {
		t.Errorf("%d datagrams, %+v, %v", len(got), counts, err)
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	head := slices.Concat(section(le), device(le, linkRaw))
	for want, file := range map[string][]byte{
		"the file is empty":                    nil,
		"sound or video":                       []byte("RIFF....WAVE"),
		"begins with 68 65":                    []byte("hello"),
		"inside its file header":               pcapFile(le, false, linkRaw)[:10],
		"link type 127":                        pcapFile(le, false, 127),
		"link type 105":                        slices.Concat(section(le), device(le, 105), enhanced(le, 0, ipv4("x"))),
		"packet 1: it claims 2147483648 bytes": append(pcapFile(le, false, linkRaw), words(le, 0, 0, 1<<31, 1<<31)...),
		"packet 1: a block claims":             slices.Concat(head, words(le, enhancedPacketBlock, 1<<30, 0)),
		"more than its block holds":            slices.Concat(head, block(le, enhancedPacketBlock, words(le, 0, 0, 0, 1<<30, 0))),
		"more than 4096 interfaces":            slices.Concat(head, bytes.Repeat(device(le, linkRaw), maxInterfaces)),
	} {
		if _, _, err := readAll(file); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzReader(f *testing.F) {
	f.Add(slices.Concat(section(le), device(le, linkRaw), enhanced(le, 0, ipv4("voice"))))
	f.Add(pcapFile(be, true, linkRaw, ipv4("voice"), ipv6(0, append(make([]byte, 8), udp("voice")...))))
	f.Fuzz(func(t *testing.T, file []byte) {
		got, counts, _ := readAll(file)
		if len(got)+counts.Snapped+counts.Fragments+counts.Malformed+counts.UnknownLink > counts.Packets {
			t.Errorf("%d datagrams and %+v do not add up", len(got), counts)
		}
	})
}
