//go:build interop

package dmr

import (
	"encoding/hex"
	"encoding/json"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

type octets []byte

func (o *octets) UnmarshalText(text []byte) (err error) {
	*o, err = hex.DecodeString(string(text))
	return err
}

type vector struct {
	Name, Kind, Sync, Letter, Text string
	Burst, Payload, LC             octets
	Bursts, Frames                 []octets
	Blocks                         []vector
	Colour                         ColourCode `json:"colour_code"`
	DataType                       DataType   `json:"data_type"`
	Opcode                         uint8
	FID                            FID
	Service                        Service `json:"service_options"`
	Emergency, Privacy, Broadcast  bool
	Valid                          bool
	Dst, Src                       ID
	Format                         AliasFormat
}

func TestInteropVectors(t *testing.T) {
	text, err := os.ReadFile(lmrtest.Shared(t, "captures/dmr/vectors.json"))
	var vectors []vector
	if err != nil || json.Unmarshal(text, &vectors) != nil || len(vectors) == 0 {
		t.Fatalf("cannot read the vectors: %v", err)
	}
	checks := map[string]func(vector, *testing.T){
		"voice_header": vector.checkData, "terminator": vector.checkData, "pi_header": vector.checkData,
		"csbk": vector.checkData, "voice": vector.checkVoice, "embedded_lc": vector.checkEmbedded,
		"talker_alias": vector.checkAlias,
	}
	for _, v := range vectors {
		t.Run(v.Name, func(t *testing.T) { checks[v.Kind](v, t) })
	}
}

func (v vector) checkCall(t *testing.T, lc LC) {
	call, ok := lc.Call()
	want := Call{Private: v.Opcode == opPrivate, FID: v.FID, Service: v.Service, Destination: v.Dst, Source: v.Src}
	if !ok || call != want || call.LC() != LC(v.LC) || call.Service&Emergency != 0 != v.Emergency ||
		call.Service&Privacy != 0 != v.Privacy || call.Service&Broadcast != 0 != v.Broadcast {
		t.Errorf("call %+v, want %+v", call, want)
	}
}

func (v vector) checkData(t *testing.T) {
	b := Burst(v.Burst)
	colour, dataType, ok := b.SlotType()
	if !ok || colour != v.Colour || dataType != v.DataType || b.payload() != payload(v.Payload) {
		t.Fatalf("colour %d, type %d, payload %x", colour, dataType, b.payload())
	}
	var again Burst
	var lc LC
	switch dataType {
	case TypeHeader:
		lc, ok = b.Header()
		v.checkCall(t, lc)
		again = lc.Header(colour)
	case TypeTerminator:
		lc, ok = b.Terminator()
		v.checkCall(t, lc)
		again = lc.Terminator(colour)
	case TypePIHeader:
		header, valid := b.PIHeader()
		again, ok = header.Burst(colour), valid && header.Destination == v.Dst
	case TypeCSBK:
		csbk, valid := b.CSBK()
		again, ok = csbk.Burst(colour), valid && csbk.Opcode == v.Opcode && csbk.Destination == v.Dst && csbk.Source == v.Src
	}
	if strings.HasPrefix(v.Sync, "ms_") {
		putBits(b[:], middleStart, middleBits, dataSync)
	}
	if !ok || again != b {
		t.Errorf("decoded: %v; encoded again as %x", ok, again)
	}
}

func (v vector) checkVoice(t *testing.T) {
	b, frames := Burst(v.Burst), Frames(slices.Concat(v.Frames...))
	var again Burst
	again.SetFrames(&frames)
	if again.SetVoiceSync(); v.Letter != "A" {
		again.SetSignalling(EMB{Colour: v.Colour}, b.Fragment())
	}
	if b.Frames() != frames || again != b {
		t.Errorf("frames %x; encoded again as %x", b.Frames(), again)
	}
}

func (v vector) embedded(t *testing.T) (LC, bool) {
	var e Embedded
	for i, data := range v.Bursts {
		b := Burst(data)
		if emb, ok := b.EMB(); !ok || emb.Part != (B+Letter(i)).Part() {
			t.Errorf("burst %d has EMB %+v", i, emb)
		}
		e[i] = b.Fragment()
	}
	lc, ok := e.LC()
	if ok && (lc != LC(v.LC) || lc.Embed() != e) {
		t.Errorf("link control %x, embedded again as %08x", lc, lc.Embed())
	}
	return lc, ok
}

func (v vector) checkEmbedded(t *testing.T) {
	if lc, ok := v.embedded(t); ok != v.Valid {
		t.Errorf("valid: %v", ok)
	} else if ok {
		v.checkCall(t, lc)
	}
}

func (v vector) checkAlias(t *testing.T) {
	var heard Alias
	for _, block := range v.Blocks {
		lc, _ := block.embedded(t)
		heard.Add(lc)
	}
	again := NewAlias(v.Text, v.Format)
	if got := string(heard.AppendText(nil)); got != v.Text || again.Blocks() != len(v.Blocks) || again.Block(0) != heard.Block(0) {
		t.Errorf("alias %q; encoded again in %d blocks from %x", got, again.Blocks(), again.Block(0))
	}
}
