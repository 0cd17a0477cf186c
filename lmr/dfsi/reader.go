package dfsi

import (
	"fmt"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/p25call"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

const (
	// protectedBits of a frame are under error correction on the air: four Golay words and three Hamming words.
	protectedBits = 4*23 + 3*15
	// A block counts up to mostErrors. A frame that the station has given up is rated at lostErrors.
	mostErrors = 7
	lostErrors = protectedBits / 4
)

// erasure is a frame that a vocoder knows to be bad.
var erasure = codec.Conceal(nil, codec.IMBE, codec.IMBE.Silence(), 0)

// A reader takes the packets of one far end, for a module or a tap.
type reader struct {
	receiver *p25call.Receiver
	voter    voter
	record   [p25ldu.MaxRecord]byte
}

// read takes blocks in any order. A start says nothing that the voice does not, and is repeated in mid-call.
func (r *reader) read(p packet, now time.Time) {
	for kind, block := range p.all {
		switch kind {
		case blockVoterReport:
			r.voter.note(block)
		case blockHeader1, blockHeader2:
			r.receiver.HeaderPart(int(kind-blockHeader1), block[1:][:p25ldu.HeaderSymbols], now)
		}
	}
	for kind, block := range p.all {
		if kind == blockVoice {
			r.readVoice(block, now)
		}
	}
	if p.has(blockEnd) {
		r.receiver.End(now)
		r.voter.isPoor = false
	}
}

func (r *reader) readVoice(block []byte, now time.Time) {
	position, _ := p25ldu.PositionOf(block[0])
	frame, flags := block[frameOffset:flagsOffset], block[flagsOffset]
	quality := bridge.Quality{BitErrors: uint16(flags >> totalErrorsShift), BitsChecked: protectedBits}
	switch {
	case flags&mutedOrLost != 0:
		frame, quality.BitErrors = erasure, lostErrors
	case r.voter.isPoor:
		quality.BitErrors = mostErrors
	}
	quality.IsUnproven = quality.BitErrors == 0 // a console counts none
	record := p25ldu.Record(p25ldu.AppendRecord(r.record[:0], position, &p25ldu.Word{}, frame))
	if position.HasField() {
		record.SetField(p25ldu.Field(block[fieldOffset:]))
	}
	r.receiver.VoiceWithQuality(record, quality, now)
}

// A receiverStatus is what a voter says of one of its receivers. That of a disabled one has bit 7 set too.
type receiverStatus uint8

const (
	statusSelected receiverStatus = 1
	statusGoodP25  receiverStatus = 2
	statusBadP25   receiverStatus = 4
	statusFailed   receiverStatus = 7
)

// A voter is what the reports of a comparator have said.
type voter struct {
	statuses [256]receiverStatus // by receiver
	// isPoor means that a receiver has a bad signal, and none a good one.
	isPoor  bool
	summary voterSummary
}

// A voterSummary names a receiver that is selected, and one that has failed.
type voterSummary struct {
	selected, failed       uint8
	hasSelected, hasFailed bool
}

func (v *voter) note(report []byte) {
	v.statuses[report[0]] = receiverStatus(report[1])
	v.summary = voterSummary{}
	isAnyBad, isAnyGood := false, false
	for receiver, status := range v.statuses {
		switch status {
		case statusSelected:
			v.summary.selected, v.summary.hasSelected, isAnyGood = uint8(receiver), true, true
		case statusGoodP25:
			isAnyGood = true
		case statusBadP25:
			isAnyBad = true
		case statusFailed:
			v.summary.failed, v.summary.hasFailed = uint8(receiver), true
		}
	}
	v.isPoor = isAnyBad && !isAnyGood
}

func (s voterSummary) String() string {
	text := "no receiver is selected"
	if s.hasSelected {
		text = fmt.Sprintf("receiver %d is selected", s.selected)
	}
	if s.hasFailed {
		text += fmt.Sprintf(", and receiver %d has failed", s.failed)
	}
	return text
}

// A tap also reads the form from before the standard. It takes only packets that it knows throughout, since the ISSI
// has the same payload type.
type tap struct {
	route  lmr.Route
	reader *reader // once a packet has come
}

func newTap(route lmr.Route) lmr.Tap { return &tap{route: route} }

func (t *tap) Receive(datagram []byte, now time.Time) {
	p, fault := parsePacket(datagram, true)
	if fault != nil {
		return
	}
	if t.reader == nil {
		t.reader = &reader{receiver: p25call.NewWirelineTap(t.route)}
	}
	t.reader.read(p, now)
}
