//go:build interop

package main

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/cmd/roipd/internal/decode"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/rack/api"
)

// A recordedPacket is the right answer for one header of a reference case.
type recordedPacket struct {
	Src, Dst      dmr.ID
	Message, Text string
	IsWhole       *bool `json:"crc32_ok"`
}

func readReference[T any](t *testing.T, name string) (cases T) {
	t.Helper()
	check(t, json.Unmarshal(readFile(t, reference(t, "captures/"+name)), &cases))
	return cases
}

func fromHexText(t *testing.T, text string) []byte {
	t.Helper()
	data, err := hex.DecodeString(text)
	check(t, err)
	return data
}

// recordedBursts puts bursts into DMRD packets of repeater 1 as they are.
func recordedBursts(t *testing.T, c dmr.Call, dataType dmr.DataType, burst string) []byte {
	t.Helper()
	packet := transmission{c, []dmr.Block{{Type: dataType}}}.dmrd(1, 1)[0]
	copy(packet[20:], fromHexText(t, burst))
	return packet
}

func summarise(all []decode.Message) (lines []string) {
	for _, m := range all {
		lines = append(lines, fmt.Sprintf("%d>%d %q %s", m.Source, m.Destination, m.Text, m.Payload))
	}
	return lines
}

// wantCarried has the destinations heard behind the other rack's repeater, plays a case, and wants there what decode found
// in it. It returns what is stored.
func (r *messageRig) wantCarried(found []decode.Message, play func()) (stored []api.Message) {
	r.tb.Helper()
	var want []decode.Message
	for _, m := range found {
		isAnswer := slices.ContainsFunc(want, func(first decode.Message) bool { return uint32(first.Source) == m.Destination })
		if len(want) == 0 && m.Private && m.Destination != uint32(m.Source) {
			r.announce(r.vale, 2, int(m.Destination))
		}
		if !isAnswer { // which the case has on the same channel as the question
			want = append(want, m)
		}
	}
	play()
	time.Sleep(10 * time.Second)
	if got := r.vale.messages(); !slices.Equal(summarise(got), summarise(want)) {
		r.tb.Errorf("the other repeater got %q, want %q", summarise(got), summarise(want))
	}
	page, err := r.apiClient("south").Messages(contextOf(r.tb), api.Search{})
	check(r.tb, err)
	return slices.DeleteFunc(page.Messages, func(m api.Message) bool { return m.Destination == 5000 })
}

// rightAnswers summarises the packets that are whole, and gives their texts.
func rightAnswers(name string, packets []recordedPacket) (summaries, texts []string) {
	for _, p := range packets {
		if name == "rate1" {
			p.Text = "DMRGO TEST" // which only its note says
		}
		if p.IsWhole == nil || *p.IsWhole {
			summaries, texts = append(summaries, fmt.Sprintf("%d>%d %q %s", p.Src, p.Dst, p.Text, p.Message)), append(texts, p.Text)
		}
	}
	return summaries, texts
}

func TestInteropRecordedMessagesAreDecodedCarriedAndStored(t *testing.T) {
	for _, c := range readReference[[]struct {
		Name    string
		Packets []recordedPacket
		Bursts  []struct {
			Burst    string
			DataType dmr.DataType `json:"data_type"`
		}
	}](t, "dmr-data/messages.json") {
		t.Run(c.Name, func(t *testing.T) {
			withMessageRig(t, messageSite, func(t *testing.T, r *messageRig) {
				var packets [][]byte
				for _, b := range c.Bursts {
					packets = append(packets, recordedBursts(t, toRadio(c.Packets[0].Src, c.Packets[0].Dst), b.DataType, b.Burst))
				}
				want, texts := rightAnswers(c.Name, c.Packets)
				found := decodeMessages(t, captureFile(t, asDatagrams(packets)))
				if !slices.Equal(summarise(found), want) {
					t.Fatalf("decode finds %q, want %q", summarise(found), want)
				}
				stored := r.wantCarried(found, func() {
					for _, packet := range packets {
						r.hill.send(r.hill.master, packet)
						time.Sleep(dmr.BurstInterval)
					}
				})
				if len(stored) != min(len(want), 1) || len(stored) == 1 && (stored[0].Text != texts[0] || stored[0].Latitude != nil) {
					t.Errorf("stored are %s", asText(stored))
				}
				r.north.wantMetric(float64(1-len(stored)), "roipd_module_packets_dropped_total", "module=hill")
			})
		})
	}
}

func TestInteropRecordedControlBlocks(t *testing.T) {
	kinds := map[string]direct.Kind{
		"check_request": direct.Check, "check_request_answered": direct.Check, "check_request_md380": direct.Check, "check_answer": direct.CheckAnswer,
		"alert_request": direct.Alert, "alert_ack": direct.AlertAnswer, "private_call_request": direct.CallRequest,
		"private_call_answer": direct.CallAnswer, "negative_answer": direct.Refusal, "response_ack_7": direct.Response,
	} // the others are preambles, a wake-up, and headers without their blocks
	for _, c := range readReference[[]struct {
		Name, Burst                string
		DataType                   dmr.DataType `json:"data_type"`
		Sender, Receiver, Src, Dst dmr.ID
	}](t, "dmr-data/blocks.json") {
		t.Run(c.Name, func(t *testing.T) {
			withMessageRig(t, messageSite, func(t *testing.T, r *messageRig) {
				from, to := cmp.Or(c.Sender, c.Src), cmp.Or(c.Receiver, c.Dst)
				packet := recordedBursts(t, toRadio(0, 0), c.DataType, c.Burst) // as MMDVMHost sends what it does not know
				found := decodeMessages(t, captureFile(t, asDatagrams([][]byte{packet})))
				if kind := kinds[c.Name]; (kind == "") != (len(found) == 0) ||
					kind != "" && (found[0].Kind != kind || dmr.ID(found[0].Source) != from || dmr.ID(found[0].Destination) != to) {
					t.Fatalf("decode finds %+v", found)
				}
				r.wantCarried(found, func() { r.hill.send(r.hill.master, packet) })
				if got := opening(r.vale.datagrams(), "DMRD"); len(found) > 0 {
					if sent, came := dmr.Burst(packet[20:]), dmr.Burst(got[len(got)-1].data[20:]); sent.Block(c.DataType) != came.Block(c.DataType) {
						t.Errorf("the block came as %x", came.Block(c.DataType))
					}
				}
			})
		})
	}
}

func TestInteropRecordedPayloads(t *testing.T) {
	withMessageRig(t, messageSite, func(t *testing.T, r *messageRig) {
		count := 0
		for _, c := range readReference[[]struct {
			Name, Hex, Text string
			Port            uint16
			SAP             int
			Lat, Lon        float64
		}](t, "dmr-data/payloads.json") {
			if c.Port == 0 || c.SAP != 0 { // package dmrdata reads those two, and Hytera's capture has the same position in a call
				continue
			}
			sent := dataPacket(t, toRadio(7, 5000), -1, c.Port, fromHexText(t, c.Hex))
			found := decodeMessages(t, captureFile(t, asDatagrams(sent.dmrd(1, 1))))[0]
			r.hill.say(1, sent)
			count++
			stored, want := r.awaitStored("north", count)[count-1], ""
			if c.Lat != 0 {
				want = fmt.Sprintf("%.4f %.4f", c.Lat, c.Lon)
				if got := fmt.Sprintf("%.4f %.4f", found.Latitude, found.Longitude); got != want || *stored.Latitude != found.Latitude || *stored.Longitude != found.Longitude {
					t.Errorf("%s is at %s, want %s", c.Name, got, want)
				}
			}
			if (stored.Latitude == nil) != (want == "") || stored.Text != c.Text || found.Text != c.Text || stored.Kind == "data" || string(found.Kind) != string(stored.Kind) {
				t.Errorf("%s is decoded as %+v, and stored as %s", c.Name, found, asText(stored))
			}
			time.Sleep(2 * time.Second)
		}
	})
}

func TestInteropAHotspotsPositionIsReplayed(t *testing.T) {
	withMessageRig(t, messageSite, func(t *testing.T, r *messageRig) {
		if out := r.north.replay(reference(t, "captures/dmr-data/position_dmrd.pcap"), "hill", "--rack", "north").succeed(); !strings.Contains(out, "factory's position") {
			t.Errorf("replay printed %q", out)
		}
		if m := r.awaitStored("north", 1)[0]; m.Source != 9992015 || m.Destination != 2301 || m.Slot != 2 || m.Latitude != nil || m.Form != "nmea" {
			t.Errorf("it is stored as %s", asText(m))
		}
	})
}

func TestInteropMOTOTRBOData(t *testing.T) {
	answers := map[string]string{
		"data_unconfirmed_34": "9992001>9 DMRGO TEST", "data_confirmed_12": "9992001>9992002 DMRGO TEST", "data_response": "9992002>9992001 ",
		"short_data_header_lost": "", "rate1_mangled": "",
	}
	for _, c := range readReference[[]struct {
		Name    string
		Packets []struct{ Hex string }
	}](t, "ipsc/calls.json") {
		want, isData := answers[c.Name]
		if !isData {
			continue
		}
		t.Run(c.Name, func(t *testing.T) {
			withMessageRig(t, messageSite, func(t *testing.T, r *messageRig) {
				r.write(strings.Replace(messageSite, "{modules: base}]", "{modules: trbo, tg: 9, slot: 2}]", 1))
				r.north.reload()
				var packets [][]byte
				for _, p := range c.Packets {
					packets = append(packets, fromHexText(t, p.Hex))
				}
				found, got := decodeMessages(t, captureFile(t, asDatagrams(packets))), ""
				for _, m := range found {
					got += fmt.Sprintf("%d>%d %s", m.Source, m.Destination, m.Text)
				}
				if got != want {
					t.Fatalf("decode finds %q, want %q", got, want)
				}
				r.wantCarried(found, func() { r.north.mototrbo("trbo", 4).play(packets) })
				if isDropped := r.north.metric("roipd_module_packets_dropped_total", "module=trbo", "reason=malformed") > 0; isDropped != (want == "") {
					t.Errorf("dropped as malformed: %v", isDropped)
				}
			})
		})
	}
}

func TestInteropReplayFailsIfItCanPlayNothing(t *testing.T) {
	withMessageRig(t, messageSite, func(t *testing.T, r *messageRig) {
		playing := r.north.replay(reference(t, "captures/hytera/text.pcap"), "hill")
		if playing.wait() != statusFailure || !strings.Contains(playing.stderr.String(), "not played") {
			t.Errorf("replay printed %q", playing.stderr.String())
		}
	})
}

func TestInteropHyteraMessages(t *testing.T) {
	site := strings.NewReplacer("      - {name: base,", "      - {name: ridge, type: hytera-master, listen: $hytera+8, allow: 127.0.0.1}\n      - {name: base,",
		"{modules: base}]", "{modules: ridge, tg: 1, slot: 2}]").Replace(messageSite)
	for name, want := range map[string]string{
		"text": `[text "BEER"]`, "text_duplicates": `[text "Eljen a SOR!" text_receipt ""]`, "voice_2021": `[position "" 12.000 40.000]`,
	} {
		t.Run(name, func(t *testing.T) {
			withMessageRig(t, site, func(t *testing.T, r *messageRig) {
				found, got := decodeMessages(t, reference(t, "captures/hytera/"+name+".pcap")), []string{}
				for _, m := range found {
					if got = append(got, fmt.Sprintf("%s %q", m.Kind, m.Text)); m.Fix != nil {
						got = append(got, fmt.Sprintf("%.3f %.3f", m.Latitude, m.Longitude))
					}
				}
				if fmt.Sprint(got) != want {
					t.Fatalf("decode finds %v, want %s", got, want)
				}
				if name == "voice_2021" { // whose position reaches the other leg within the call, if at all
					found = nil
				}
				stored := r.wantCarried(found, func() {
					h := r.north.hyteraRepeater("hytera")
					h.playRecorded(h.master, recordedHop(t, "hytera/"+name, 50011, 50001))
				})
				if len(stored) != 1 || !strings.Contains(want, fmt.Sprintf("%s %q", stored[0].Kind, stored[0].Text)) || stored[0].Member != "ridge" {
					t.Errorf("stored are %s", asText(stored))
				}
			})
		})
	}
}
