package dmr

import (
	"encoding/hex"
	"math/bits"
	"math/rand/v2"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/roipd/roipd/internal/heaptest"
)

var testCall = Call{FID: 0x10, Service: Emergency | Broadcast, Destination: 3100, Source: 9991001}

func (b *Burst) flip(bit int) { b[bit/8] ^= 0x80 >> (bit % 8) }

func TestKnownCodeWords(t *testing.T) {
	for name, c := range map[string]struct{ got, want uint32 }{
		"header slot type":     {golay.words[0x11], 0x11B8C},
		"terminator slot type": {golay.words[0x12], 0x12A59},
		"EMB of B":             {quadraticResidue.words[1<<3|First], 0x1391},
		"EMB of F":             {quadraticResidue.words[1<<3], 0x11E2},
		"Hamming(15,11)":       {hamming15.words[1<<10] & 0xF, 0x9},
		"Hamming(13,9)":        {hamming13.words[1<<8] & 0xF, 0xF},
		"Hamming(16,11)":       {hamming16.words[1<<10] & 0x1F, 0x13},
	} {
		if c.got != c.want {
			t.Errorf("%s = %X, want %X", name, c.got, c.want)
		}
	}
	lc := Call{Destination: 91, Source: 9991001}.LC()
	header := lc.Header(1)
	if p := header.payload(); hex.EncodeToString(p[:]) != "00000000005b987359b07cff" {
		t.Errorf("header payload = %x", p)
	}
	if got := lc.Embed(); got != (Embedded{0x060a0903, 0x090f0f05, 0x001b1b0c, 0x1d091d0f}) {
		t.Errorf("fragments = %08x", got)
	}
}

func TestBlockCodesCorrectUpToTheirLimitAndDetectOneMore(t *testing.T) {
	for _, code := range []*blockCode{golay, quadraticResidue} {
		const data = 0x5A
		for damage := range uint32(1) << (code.dataBits + code.checkBits) {
			wrong := bits.OnesCount32(damage)
			if wrong > code.corrects+1 {
				continue
			}
			got, ok := code.nearest(code.words[data] ^ damage)
			if ok != (wrong <= code.corrects) || ok && got != data {
				t.Fatalf("damage %b: got %X, %v", damage, got, ok)
			}
		}
	}
}

func TestHeaderSurvivesAnyTwoWrongBits(t *testing.T) {
	clean := testCall.LC().Header(7)
	for first := range 8 * BurstSize {
		for second := first % 3; second < first; second += 3 {
			b := clean
			b.flip(first)
			b.flip(second)
			lc, ok := b.Header()
			colour, dataType, typed := b.SlotType()
			if !ok || lc != testCall.LC() || !typed || colour != 7 || dataType != TypeHeader {
				t.Fatalf("bits %d and %d: %x %v, colour %d type %d", first, second, lc, ok, colour, dataType)
			}
		}
	}
}

func TestReedSolomonCorrectsOneByteAndRefusesTwo(t *testing.T) {
	clean := testCall.LC().Terminator(1)
	for place := range len(payload{}) {
		for damage := 1; damage < 256; damage += 7 {
			p := clean.payload()
			p[place] ^= byte(damage)
			b := dataBurst(1, TypeTerminator, &p)
			if lc, ok := b.Terminator(); !ok || lc != testCall.LC() {
				t.Fatalf("byte %d ^ %X was not corrected", place, damage)
			}
			p[(place+damage%11+1)%len(p)] ^= 0x35
			b = dataBurst(1, TypeTerminator, &p)
			if _, ok := b.Terminator(); ok {
				t.Fatalf("two wrong bytes passed: %x", p)
			}
		}
	}
}

func TestDataTypesAreNotTakenForEachOther(t *testing.T) {
	csbk := CSBK{Opcode: 0x3D, FID: 0x10, Arguments: [2]byte{0x80, 3}, Destination: 9, Source: 1234567}
	pi := PIHeader{Cipher: [7]byte{1, 2, 3, 4, 5, 6, 7}, Destination: 3100}
	lc := testCall.LC()
	for dataType, b := range []Burst{pi.Burst(1), lc.Header(1), lc.Terminator(1), csbk.Burst(1)} {
		gotPI, isPI := b.PIHeader()
		_, isHeader := b.Header()
		_, isTerminator := b.Terminator()
		gotCSBK, isCSBK := b.CSBK()
		for as, ok := range []bool{isPI, isHeader, isTerminator, isCSBK} {
			if ok != (as == dataType) {
				t.Errorf("type %d read as type %d: %v", dataType, as, ok)
			}
		}
		if isPI && gotPI != pi || isCSBK && gotCSBK != csbk {
			t.Errorf("type %d came back as %+v, %+v", dataType, gotPI, gotCSBK)
		}
	}
}

func TestEmbeddedCorrectsOneBitAndRefusesSplices(t *testing.T) {
	for bit := range 128 {
		e := testCall.LC().Embed()
		e[bit/32] ^= 1 << (bit % 32)
		if lc, ok := e.LC(); !ok || lc != testCall.LC() {
			t.Fatalf("bit %d was not corrected", bit)
		}
	}
	alias := NewAlias("Engine 7, North Station", AliasLatin)
	for block := range alias.Blocks() {
		for cut := 1; cut < 4; cut++ {
			e, other := testCall.LC().Embed(), alias.Block(block).Embed()
			copy(e[cut:], other[cut:])
			if lc, ok := e.LC(); ok {
				t.Errorf("a splice with block %d at %d read as %x", block, cut, lc)
			}
		}
	}
}

func TestVoiceAndSignallingLeaveEachOtherAlone(t *testing.T) {
	var frames Frames
	_, _ = rand.NewChaCha8([32]byte{}).Read(frames[:])
	want := EMB{Colour: 9, Reverse: true, Part: Last}
	var b Burst
	b.SetFrames(&frames)
	b.SetSignalling(want, 0xDEADBEEF)
	if b.Frames() != frames {
		t.Error("the signalling changed the voice")
	}
	b.SetFrames(&Frames{})
	if emb, ok := b.EMB(); !ok || emb != want || b.Fragment() != 0xDEADBEEF {
		t.Errorf("got %+v, %X", emb, b.Fragment())
	}
}

func TestAliasRoundTrip(t *testing.T) {
	for _, c := range []struct {
		text, want string
		format     AliasFormat
		blocks     int
	}{
		{"", "", AliasLatin, 0},
		{"Unit 7", "Unit 7", AliasLatin, 1},
		{"Löschzug 12  ", "Löschzug 12", AliasLatin, 2},
		{"abcdefghijklmnopqrstuvwxyz0123456789", "abcdefghijklmnopqrstuvwxyz01234", Alias7Bit, 4},
		{"消防 7 🚒", "消防 7 🚒", AliasUTF16, 3},
		{"Łódź Fire Station 12", "Łódź Fire Station 12", AliasUTF8, 4},
		{"一二三四五六七八九十一二三四五", "一二三四五六七八九十一二三", AliasUTF16, 4},
		{"a\x1b[2J\nb", "a[2Jb", AliasLatin, 2},
	} {
		format := BestAliasFormat(c.text)
		sent := NewAlias(c.text, format)
		var heard Alias
		for block := range sent.Blocks() {
			// Backwards, since blocks can come before their header.
			if lc := sent.Block(sent.Blocks() - 1 - block); !heard.Add(lc) || heard.Add(lc) {
				t.Errorf("%q: a block is news once", c.text)
			}
		}
		if got := string(heard.AppendText(nil)); got != c.want || format != c.format || sent.Blocks() != c.blocks {
			t.Errorf("%q: got %q in format %d and %d blocks", c.text, got, format, sent.Blocks())
		}
	}
}

func TestPartialAliasStopsAtTheGapAndAtAWholeCharacter(t *testing.T) {
	sent := NewAlias("Unit ñandú on the hill", AliasUTF8)
	var heard Alias
	heard.Add(sent.Block(2))
	if got := heard.AppendText(nil); len(got) != 0 || heard.Add(testCall.LC()) {
		t.Errorf("without a header: %q", got)
	}
	heard.Add(sent.Block(0))
	if got := string(heard.AppendText(nil)); got != "Unit" {
		t.Errorf("got %q", got)
	}
	heard.Add(sent.Block(1))
	other := NewAlias("Other alias", AliasUTF8)
	heard.Add(other.Block(0))
	if got := string(heard.AppendText(nil)); got != "Other" {
		t.Errorf("after another header: %q", got)
	}
}

func TestNothingAllocates(t *testing.T) {
	text := make([]byte, 0, maxAliasSize)
	allocations := heaptest.AllocsPerRun(10, func() {
		header := testCall.LC().Header(1)
		lc, _ := header.Header()
		embedded := lc.Embed()
		embedded.LC()
		const name = "Łódź Fire Station 12"
		alias := NewAlias(name, BestAliasFormat(name))
		alias.AppendText(text)
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func FuzzBurst(f *testing.F) {
	header, csbk := testCall.LC().Header(1), CSBK{Opcode: 4}.Burst(1)
	f.Add(header[:])
	f.Add(csbk[:])
	f.Fuzz(func(t *testing.T, data []byte) {
		var b Burst
		copy(b[:], data)
		b.SlotType()
		b.EMB()
		b.PIHeader()
		if lc, ok := b.Header(); ok {
			again := lc.Header(1)
			if got, _ := again.Header(); got != lc {
				t.Errorf("%x came back as %x", lc, got)
			}
		}
		if csbk, ok := b.CSBK(); ok {
			again := csbk.Burst(1)
			if got, _ := again.CSBK(); got != csbk {
				t.Errorf("%+v came back as %+v", csbk, got)
			}
		}
	})
}

func FuzzAlias(f *testing.F) {
	f.Add([]byte("\x04\x00\xfe\xd8\x3d\xde\x92\xd8\x3d\x05\x00abcdefg"))
	f.Fuzz(func(t *testing.T, data []byte) {
		var alias Alias
		for ; len(data) >= len(LC{}); data = data[len(LC{}):] {
			embedded := LC(data).Embed()
			lc, ok := embedded.LC()
			if !ok || lc != LC(data) {
				t.Fatalf("%x came back as %x", LC(data), lc)
			}
			alias.Add(lc)
		}
		text := alias.AppendText(nil)
		if len(text) > maxAliasSize || !utf8.Valid(text) {
			t.Fatalf("text %q", text)
		}
		for _, r := range string(text) {
			if !unicode.IsGraphic(r) {
				t.Fatalf("text %q", text)
			}
		}
	})
}
