package dmrdata

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"math/big"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/drop"
)

var start = time.Unix(1e9, 0)

func fromHex(tb testing.TB, text string) []byte {
	tb.Helper()
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		tb.Fatal(err)
	}
	return data
}

// assemble gives the blocks to an assembler 60 ms apart.
func assemble(blocks []dmr.Block) (messages []direct.Message, faults []*drop.Cause) {
	var a Assembler
	for i, k := range blocks {
		m, fault := a.Put(k, start.Add(time.Duration(i)*dmr.BurstInterval))
		if m != nil {
			messages = append(messages, *m)
		}
		if fault != nil {
			faults = append(faults, fault)
		}
	}
	return messages, faults
}

func only(tb testing.TB, t Transmission) direct.Message {
	tb.Helper()
	messages, faults := assemble(t)
	if len(messages) != 1 || len(faults) > 0 {
		tb.Fatalf("%d messages and the faults %v", len(messages), faults)
	}
	return messages[0]
}

func text(form direct.Form, isPrivate bool, words string) direct.Message {
	return direct.Message{Kind: direct.Text, Source: 7, Destination: 91, IsPrivate: isPrivate, IsConfirmed: isPrivate, Form: form, Text: words}
}

func TestTextsOfEveryLengthAndFormAreReadBack(t *testing.T) {
	for _, form := range direct.TextForms {
		for _, isPrivate := range []bool{false, true} {
			for length := 1; length <= direct.MaxText; length++ {
				sent := text(form, isPrivate, string([]rune(strings.Repeat("Süd ✓ <b>", 20))[:length]))
				got := only(t, Compose(&sent))
				if got.Text != sent.Text || got.Form != form || got.IsConfirmed != isPrivate || got.IsPrivate != isPrivate || got.Source != 7 || got.Destination != 91 {
					t.Fatalf("%+v came back as %+v", sent, got)
				}
			}
		}
	}
}

func TestAConfirmedPacketIsAnsweredWithItsSequence(t *testing.T) {
	sent := text(direct.Motorola, true, "hello")
	sent.Sequence = 7
	got := only(t, Compose(&sent))
	response := FromRaw(got.Replies[0])
	if answer := only(t, response); !sent.IsAnsweredBy(&answer) || answer.Verdict != "" || !response.IsAnswer() || response[0].Data[responseOffset] != 0x0F {
		t.Errorf("the response is %+v", answer)
	} else if sent.Sequence = 6; sent.IsAnsweredBy(&answer) {
		t.Error("it answers the packet before too")
	}
}

func TestAnotherTalkGroupIsAsIfItHadBeenTheFirst(t *testing.T) {
	for _, form := range direct.TextForms {
		sent := text(form, false, "to all")
		moved := Compose(&sent).ForGroup(3100)
		digest := only(t, Compose(&sent)).Digest
		if sent.Destination = 3100; !bytes.Equal(moved.Raw(), Compose(&sent).Raw()) || only(t, moved).Digest != digest {
			t.Errorf("%s: %x", form, moved.Raw())
		}
	}
}

func TestRateOneIsRebuilt(t *testing.T) {
	sent := text(direct.Motorola, true, "a text of some length")
	want := Compose(&sent)
	p, _ := readPacket(*want.header(), want[1:])
	p.rate = dmr.TypeRate1
	if fast := p.build(); only(t, fast).Text != sent.Text || len(fast) >= len(want) || !bytes.Equal(fast.WithoutRate1().Raw(), want.Raw()) {
		t.Errorf("%x", fast.Raw())
	}
}

func TestNoWrongBitIsDelivered(t *testing.T) {
	for _, isPrivate := range []bool{false, true} {
		sent := text(direct.Motorola, isPrivate, "hello")
		for i, k := range Compose(&sent) {
			for bit := range 8 * len(k.Bytes()) {
				damaged := Compose(&sent)
				damaged[i].Data[bit/8] ^= 0x80 >> (bit % 8)
				if messages, faults := assemble(damaged); len(messages) > 0 || len(faults) == 0 {
					t.Fatalf("bit %d of block %d: %+v", bit, i, messages)
				}
			}
		}
	}
}

func TestAPacketIsGivenUpAfterASecondOrAtTheNextHeader(t *testing.T) {
	sent := text(direct.Standard, false, "hello")
	whole := Compose(&sent)
	if messages, faults := assemble(append(whole[:2:2], whole...)); len(messages) != 1 || len(faults) != 1 || faults[0] != FaultIncomplete {
		t.Errorf("%d messages, and %v", len(messages), faults)
	}
	var a Assembler
	for i, k := range whole {
		if m, _ := a.Put(k, start.Add(time.Duration(i)*Timeout)); m != nil || i > 0 && a.IsWaiting() {
			t.Fatalf("block %d was taken", i)
		}
	}
}

func TestControlBlocksAreNamedAndRouted(t *testing.T) {
	for body, want := range map[string]direct.Message{
		"a4100000 000001 000002": {Kind: direct.Check, Source: 1, Destination: 2},
		"a4100080 000001 000002": {Kind: direct.CheckAnswer, Source: 2, Destination: 1},
		"9f100000 000002 000001": {Kind: direct.Alert, Source: 1, Destination: 2},
		"a0109f00 000001 000002": {Kind: direct.AlertAnswer, Source: 2, Destination: 1},
		"a7100000 00005b 000001": {Kind: direct.Alarm, Source: 1, Destination: 91},
		"a410007f 000001 000002": {Kind: direct.Inhibit, Source: 1, Destination: 2},
		"a410007e 000001 000002": {Kind: direct.Uninhibit, Source: 1, Destination: 2},
		"a41000ff 000001 000002": {Kind: direct.InhibitAnswer, Source: 2, Destination: 1},
		"a410007d 000001 000002": {Kind: direct.Command, Source: 1, Destination: 2},
		"a600c421 000001 000002": {Kind: direct.Refusal, Source: 1, Destination: 2},
		"9d100000 000002 000001": {Kind: direct.Monitor, Source: 1, Destination: 2},
		"a4680000 000002 000001": {Kind: direct.Command, Source: 1, Destination: 2},
		"99000000 000002 000001": {Kind: direct.Control, Source: 1, Destination: 2},
	} {
		got := only(t, Transmission{control(fromHex(t, body)).block()})
		if got.Kind != want.Kind || got.Source != want.Source || got.Destination != want.Destination || got.IsPrivate == (want.Kind == direct.Alarm) {
			t.Errorf("%s is %+v", body, got)
		}
		if mayAnswer := want.Kind == direct.Check || want.Kind == direct.Alert; mayAnswer != (len(got.Replies) > 0) {
			t.Errorf("%s has %d replies", want.Kind, len(got.Replies))
		} else if mayAnswer && !got.IsAnsweredBy(new(only(t, FromRaw(got.Replies[0])))) {
			t.Errorf("the reply to a %s does not answer it", want.Kind)
		}
	}
}

func TestOnlyHarmlessKindsAreComposed(t *testing.T) {
	for _, kind := range direct.Stored {
		m := direct.Message{Kind: kind, Source: 1, Destination: 2, IsPrivate: true, Form: direct.Motorola, Text: "x"}
		made := Compose(&m)
		isSendable := kind == direct.Text || slices.Contains([]direct.Kind{direct.Check, direct.CheckAnswer, direct.Alert, direct.AlertAnswer, direct.PositionRequest}, kind)
		if isSendable != (made != nil) || isSendable && (only(t, made).Kind != kind || only(t, made).Source != 1) {
			t.Errorf("%s gives %x", kind, made)
		}
	}
}

func TestRequestsForPositions(t *testing.T) {
	for want, every := range map[string]*time.Duration{
		"05 07 220400000001 51": nil, "09 09 220400000001 34313c": new(time.Minute), "0f 06 220400000001": new(time.Duration),
		"09 0a 220400000001 34319c10": new(time.Hour),
	} {
		if got := positionRequest(&direct.Message{Every: every}); !bytes.Equal(got, fromHex(t, want)) {
			t.Errorf("%x, want %s", got, want)
		}
	}
}

// packed joins pairs of a width and a value into so many bytes.
func packed(size int, fields ...int64) []byte {
	all, width := new(big.Int), uint(0)
	for i := 0; i < len(fields); i += 2 {
		all.Lsh(all, uint(fields[i])).Or(all, big.NewInt(fields[i+1]&(1<<fields[i]-1)))
		width += uint(fields[i])
	}
	return all.Lsh(all, uint(8*size)-width).FillBytes(make([]byte, size))
}

func udt(udtFormat byte, announced int, data []byte) Transmission {
	h := newHeader(formatUDT, 0, 7, 91)
	h[1], h[8] = udtFormat, byte(announced-1)
	k := dmr.Block{Type: dmr.TypeRate12}
	copy(k.Data[:], data)
	bigEndian.PutUint16(k.Data[10:], dmr.CRC(k.Data[:10]))
	return Transmission{h.block(), k}
}

func TestPositionsInEveryForm(t *testing.T) {
	over := func(to port, payload []byte) Transmission {
		return composeUDP(&direct.Message{Source: 7, Destination: 91}, to, payload)
	}
	lip := packed(10, 4, 0, 25, -1<<22, 24, -1<<21, 3, 1, 7, 20, 4, 4)
	const southWest = `{"latitude":-22.5,"longitude":-45,"accuracy_m":20,"speed_kmh":20,"heading":90}`
	for name, c := range map[string]struct {
		sent Transmission
		want string
	}{
		"LIP":        {over(portLIP, lip), southWest},
		"LIP in UDT": {udt(udtLIP, 1, lip), southWest},
		"NMEA in UDT that announces too many blocks": {
			udt(udtNMEA, 2, packed(10, 4, 0b0101, 7, 10, 7, 48, 6, 7, 14, 380, 8, 11, 6, 31, 14, 0)), `{"latitude":48.1173,"longitude":-11.516667,"speed_kmh":18.52}`,
		},
		"NMEA": {
			over(portNMEA, []byte("$GPRMC,123519,A,4807.038,N,01131.000,E,022.4,084.4,230394,003.1,W*6A\r\n")),
			`{"latitude":48.1173,"longitude":11.516667,"speed_kmh":41.48,"heading":84.4,"fix_time":"1994-03-23T12:35:19Z"}`,
		},
		"NMEA with a wrong sum": {over(portNMEA, []byte("$GPRMC,,A,4807.038,S,01131.000,E,,,,,*00")), `{"latitude":-48.1173,"longitude":11.516667}`},
		"NMEA with no fix":      {over(portNMEA, []byte("$GPRMC,123519,V,4807.038,N,01131.000,E,,,230394,,")), "null"},
		"NMEA off the earth":    {over(portNMEA, []byte("$GPRMC,123519,A,9807.038,N,NaN,E,,,230394,,")), "null"},
		"LRRP, then an unknown token": {
			over(portLRRP, fromHex(t, "0d0c 66 a0000000 e0000000 7f0000")), `{"latitude":-22.5,"longitude":-45}`,
		},
		"LRRP cut short": {over(portLRRP, fromHex(t, "0d0c 66 a0000000 e0")), "null"},
	} {
		m := only(t, c.sent)
		if got, _ := json.Marshal(m.Fix); string(got) != c.want || (m.Kind == direct.Position) != (m.Fix != nil) {
			t.Errorf("%s: %s %s", name, m.Kind, got)
		}
	}
}

func TestMotorolaTextsAndRegistrationsGetTheirOwnAnswers(t *testing.T) {
	for _, c := range []struct {
		to           port
		sent, answer string
	}{
		{portTMS, "000a e0 00 81 04 0d000a004100", "0003 bf 00 01"},
		{portTMS, "000a e0 00 81 24 0d000a004100", "0004 bf 00 81 20"},
		{portARS, "0007 f0 20 02 3130 0000", "0002 bf 01"},
	} {
		m := only(t, composeUDP(&direct.Message{Source: 7, Destination: 91, IsPrivate: true}, c.to, fromHex(t, c.sent)))
		if answer := only(t, FromRaw(m.Replies[0])); !bytes.HasSuffix(answer.Payload, fromHex(t, c.answer)) || answer.Source != 91 || answer.Destination != 7 {
			t.Errorf("%s is answered with %x", c.sent, answer.Payload)
		}
	}
}

// FuzzPackets gives each header and payload true checks, so that the readers behind those are reached.
func FuzzPackets(f *testing.F) {
	for _, form := range direct.TextForms {
		t := Compose(new(text(form, true, "hello")))
		f.Add(t[0].Bytes()[:10], only(f, t).Payload)
	}
	for _, payload := range []string{"0001 00 5f5f 0d0e 51 11111111 1c71c71c 0c12 6c0036", "0001 00 0000 277e277e 244750524d432c2c412c312c4e2c312c452c2c2c", "0001 00 0202 00"} {
		f.Add(fromHex(f, "0230 000001 000002 8000"), fromHex(f, payload))
	}
	f.Fuzz(func(t *testing.T, head, payload []byte) {
		var h header
		copy(h[:], head)
		made := packet{header: h, rate: dmr.TypeRate12, payload: payload}.build()
		if h.format() == formatUDT {
			made = udt(h[1], 1, payload)
		}
		messages, _ := assemble(made)
		for _, m := range messages {
			if _, err := json.Marshal(m); err != nil || m.Fix != nil && (m.Fix.Latitude > 90 || m.Fix.Longitude < -180) {
				t.Fatalf("%+v: %v", m, err)
			}
		}
	})
}

func FuzzRaw(f *testing.F) {
	f.Add([]byte(Compose(new(text(direct.Hytera, false, "hello"))).Raw()))
	f.Add([]byte(Compose(&direct.Message{Kind: direct.Check, IsPrivate: true}).Raw()))
	f.Fuzz(func(t *testing.T, raw []byte) {
		read := FromRaw(raw)
		if read == nil {
			return
		}
		if !bytes.Equal(read.Raw(), raw) {
			t.Fatalf("%x comes back as %x", raw, read.Raw())
		}
		assemble(read)
		_, _, _ = read.ForGroup(9), read.WithoutRate1(), read.IsAnswer()
	})
}
