//go:build interop

package dmrdata

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"math"
	"os"
	"testing"

	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

func readCases[T any](t *testing.T, name string) (cases []T) {
	t.Helper()
	text, err := os.ReadFile(lmrtest.Shared(t, "captures/dmr-data/"+name))
	if err != nil || json.Unmarshal(text, &cases) != nil || len(cases) == 0 {
		t.Fatalf("cannot read %s: %v", name, err)
	}
	return cases
}

type recordedBurst struct {
	Burst, Payload string
	DataType       dmr.DataType `json:"data_type"`
}

func TestInteropRecordedPacketsAreRebuiltBitForBit(t *testing.T) {
	rebuilt := 0
	for _, c := range readCases[struct {
		Name   string
		Bursts []recordedBurst
	}](t, "messages.json") {
		var blocks []dmr.Block
		for _, b := range c.Bursts {
			k := new(dmr.Burst(fromHex(t, b.Burst))).Block(b.DataType)
			if hex.EncodeToString(k.Bytes()) != b.Payload {
				t.Errorf("%s: read %x, want %s", c.Name, k.Bytes(), b.Payload)
			}
			if b.DataType != dmr.TypeTerminator {
				blocks = append(blocks, k)
			}
		}
		messages, _ := assemble(blocks)
		for _, m := range messages {
			sent := FromRaw(m.Raw)
			if p, _ := readPacket(*sent.header(), sent[1:]); m.Kind != direct.Response {
				if rebuilt++; !bytes.Equal(p.build().Raw(), m.Raw) {
					t.Errorf("%s: rebuilt as %x, not %x", c.Name, p.build().Raw(), m.Raw)
				}
			}
		}
	}
	if rebuilt != 10 {
		t.Errorf("%d packets were rebuilt", rebuilt)
	}
}

func TestInteropOurTextsAreThoseOfRealRadios(t *testing.T) {
	// These two have no field that a radio chooses freely.
	for _, c := range readCases[struct {
		Name   string
		Bursts []recordedBurst
	}](t, "messages.json") {
		ours, skip := direct.Message{Kind: direct.Text, IsPrivate: true, Form: direct.Hytera}, 0
		switch c.Name {
		case "hytera_text_confirmed":
			ours.Source, ours.Destination, ours.Text, ours.IsConfirmed = 9992015, 9992014, "AHOJ", true
		case "hytera_text_unconfirmed":
			ours.Source, ours.Destination, ours.Text, skip = 9992001, 9990, "TEST UNIT01\x00", 5
		default:
			continue
		}
		for i, k := range Compose(&ours) {
			if got := hex.EncodeToString(k.Bytes()); got != c.Bursts[skip+i].Payload {
				t.Errorf("%s: block %d is %s, want %s", c.Name, i, got, c.Bursts[skip+i].Payload)
			}
		}
	}
}

func TestInteropPayloads(t *testing.T) {
	for _, c := range readCases[struct {
		Name, Hex, App, Text, Time string
		Port                       port
		SAP, Seq, Result           int
		Lat, Lon, Speed            float64
		Radius                     float64 `json:"radius_m"`
		Altitude                   float64 `json:"altitude_m"`
		Heading                    float64 `json:"heading_deg"`
	}](t, "payloads.json") {
		var m direct.Message
		switch data := fromHex(t, c.Hex); {
		case c.App == "embedded_lc":
			m = ReadPosition(dmr.LC(data), dmr.Call{})
		case c.SAP == int(serviceCompressedUDP):
			d, _ := readCompressed(data)
			d.read(&m)
		default:
			(&datagram{port: c.Port, payload: data}).read(&m)
		}
		near := func(got *float64, want, within float64) bool {
			return got == nil && want == 0 || got != nil && math.Abs(*got-want) <= within
		}
		isRight := m.Text == c.Text && int(m.Number) == c.Seq && (m.Fix != nil) == (c.Lat != 0)
		if fix := m.Fix; fix != nil {
			isRight = isRight && near(&fix.Latitude, c.Lat, 2e-5) && near(&fix.Longitude, c.Lon, 2e-5) && near(fix.Accuracy, c.Radius, 0) &&
				near(fix.Altitude, c.Altitude, 0) && near(fix.Heading, c.Heading, 0) && near(fix.Speed, c.Speed*3.6, 0.03) &&
				(c.Time == "" || fix.Time.Format("2006-01-02T15:04:05Z") == c.Time)
		}
		want := map[string]direct.Kind{
			"lrrp_no_fix": direct.PositionAnswer, "lrrp_start_answer": direct.PositionAnswer, "ars_register": direct.Registration,
			"tms_text": direct.Text, "compressed_tms_ack": direct.TextReceipt,
		}[c.Name]
		if !isRight || m.Kind != want && (want != "" || m.Kind != direct.Position) {
			t.Errorf("%s is read as %+v, %+v", c.Name, m, m.Fix)
		}
	}
}
