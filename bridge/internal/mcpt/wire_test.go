package mcpt

import (
	"bytes"
	"encoding/hex"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/roipd/roipd/bridge"
)

const client, server = 0x11111111, 0x22222222

// examples were built apart from this package, and checked with tshark.
var examples = map[string]Message{
	"80cc0004 11111111 4d435054 00020500 0d021000": {Kind: Request, Sender: client, Has: HasPriority | HasIndicator, Priority: 5, Indicator: Emergency},
	"91cc0007 22222222 4d435054 0102001e 0e061111 11110000 00020500 0d028400": {
		Kind: Granted, WantsAck: true, Sender: server, Has: HasSeconds | HasSSRC | HasPriority | HasIndicator,
		Seconds: 30, SSRC: client, Priority: 5, Indicator: Normal | Queueing,
	},
	"8acc0004 11111111 4d435054 0a020000 0c020100": *AckOf(&Message{Kind: Granted}, client, Participant),
	"82cc0009 22222222 4d435054 04077369 703a6140 78000000 05020001 08020007 0e061111 11110000": {
		Kind: Taken, Sender: server, Has: HasParty | HasMayRequest | HasSequence | HasSSRC, Party: "sip:a@x", MayRequest: true, Sequence: 7, SSRC: client,
	},
	"83cc0004 22222222 4d435054 02060001 62757379": {Kind: Deny, Sender: server, Has: HasCause, Cause: DenyBusy, Text: "busy"},
	"84cc0003 11111111 4d435054 0d028000":          {Kind: Release, Sender: client, Has: HasIndicator, Indicator: Normal},
	"85cc0004 22222222 4d435054 08020008 0d028000": {Kind: Idle, Sender: server, Has: HasSequence | HasIndicator, Sequence: 8, Indicator: Normal},
	"86cc0003 22222222 4d435054 02020004":          {Kind: Revoke, Sender: server, Has: HasCause, Cause: RevokePreempted},
	"88cc0002 11111111 4d435054":                   {Kind: PositionRequest, Sender: client},
	"89cc0003 22222222 4d435054 03020105":          {Kind: PositionInfo, Sender: server, Has: HasPosition, Position: 1, QueuePriority: 5},
	"82cc0010 22222222 4d435054 04087369 703a6262 40780000 08020009 0d028080 0f120207 7369703a 61407808 7369703a 62624078 100b0200 00111111 11333333 33000000": {
		Kind: Taken, Sender: server, Has: HasParty | HasSequence | HasIndicator | HasUsers | HasSSRCs, Party: "sip:bb@x", Sequence: 9,
		Indicator: Normal | MultiTalker, Users: []string{"sip:a@x", "sip:bb@x"}, SSRCs: []uint32{client, 0x33333333},
	},
	"8fcc0008 22222222 4d435054 06077369 703a6140 78000000 0d028080 0e061111 11110000": {
		Kind: ReleaseMultiTalker, Sender: server, Has: HasUser | HasIndicator | HasSSRC, User: "sip:a@x", Indicator: Normal | MultiTalker, SSRC: client,
	},
}

func unhex(tb testing.TB, text string) []byte {
	tb.Helper()
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		tb.Fatal(err)
	}
	return data
}

func TestExamplesAreByteExact(t *testing.T) {
	for text, m := range examples {
		if got := m.Append(nil); !bytes.Equal(got, unhex(t, text)) {
			t.Errorf("made %x, want %s", got, text)
		}
		if got, err := Parse(unhex(t, text+text)); err != nil || !reflect.DeepEqual(got, []Message{m, m}) {
			t.Errorf("%s twice is %+v, %v", text, got, err)
		}
	}
}

func TestUnknownFieldsAreSkipped(t *testing.T) {
	got, err := Parse(unhex(t, "80cc0006 11111111 4d435054 6601ff00 c00002ff ff000000 00020500"))
	if want := []Message{{Sender: client, Has: HasPriority, Priority: 5}}; err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%+v, %v", got, err)
	}
}

func TestMalformedMessagesAreRefused(t *testing.T) {
	for name, text := range map[string]string{
		"empty":             "",
		"padding bit":       "a0cc0002 11111111 4d435054",
		"length too short":  "80cc0001 11111111 4d435054",
		"length too long":   "80cc0003 11111111 4d435054",
		"trailing bytes":    "80cc0002 11111111 4d435054 00",
		"field past end":    "80cc0003 11111111 4d435054 06030000",
		"wrong field size":  "80cc0003 11111111 4d435054 0d010000",
		"user past list":    "82cc0003 11111111 4d435054 0f020105",
		"SSRCs miscounted":  "82cc0004 11111111 4d435054 10030100 00000000",
		"too many messages": strings.Repeat("88cc0002 11111111 4d435054", maxMessages+1),
	} {
		if got, err := Parse(unhex(t, text)); err == nil {
			t.Errorf("%s: %+v", name, got)
		}
	}
}

func TestLongValuesAreCutToFit(t *testing.T) {
	m := Message{
		Has: HasCause | HasUsers | HasSSRCs, Text: strings.Repeat("x", 300),
		Users: slices.Repeat([]string{URI(math.MaxUint32)}, 20), SSRCs: make([]uint32, 70),
	}
	got, err := Parse(m.Append(nil))
	if err != nil || len(got[0].Text) != 253 || len(got[0].Users) != MaxNamed || len(got[0].SSRCs) != 63 {
		t.Errorf("%+v, %v", got, err)
	}
}

func TestRadioOf(t *testing.T) {
	for uri, want := range map[string]bridge.RadioID{
		URI(3100001): 3100001, URI(0): 0, "tel:42": 42, "42": 42, "sip:42@host:5060": 42, "sip:a@7": 0, "sip:99999999999@x": 0, "": 0,
	} {
		if got := RadioOf(uri); got != want {
			t.Errorf("%q is radio %d", uri, got)
		}
	}
}

func FuzzParse(f *testing.F) {
	for text := range examples {
		f.Add(unhex(f, text))
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		messages, _ := Parse(datagram)
		for _, m := range messages {
			if again, err := Parse(m.Append(nil)); err != nil || !reflect.DeepEqual(again, []Message{m}) {
				t.Errorf("%+v came back as %+v, %v", m, again, err)
			}
		}
	})
}
