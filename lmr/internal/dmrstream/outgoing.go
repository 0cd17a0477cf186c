package dmrstream

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
)

// Outgoing describes a stream that is being sent.
type Outgoing struct {
	ID     StreamID
	Call   dmr.Call
	Slot   lmr.Slot
	Opened time.Time
	// Only, unless zero, is the one station that gets the stream. Except is one that does not.
	Only, Except Station
	// Steered, unless zero, alone gets the stream for as long as it can take it. The outlet clears it then.
	Steered Station
	// ReceiveOnly has the stations that get none of it.
	ReceiveOnly []uint32
	// Relayed means that its bursts are passed on as they come, and not on a beat.
	Relayed bool
	// Voted means that the stream is the best of what stations have heard, and is not for those.
	Voted bool
	// Padding means that the speech is over, so that nothing is lost if another stream takes the slot.
	Padding bool
	// Yields is for repairs and replays, which take only a slot that is free, and lose it to any call for good.
	Yields bool
	// Announcement takes the slot from any other call.
	Announcement bool

	Colour dmr.ColourCode
	Cipher Cipher

	// Missed is set by the outlet with each packet. It is empty if a living peer was sent it.
	Missed bridge.Miss
	// Wait, which it sets too, is the longest that the packet will wait before it leaves for a station.
	Wait time.Duration
}

// IsFor reports whether the station is not left out.
func (o *Outgoing) IsFor(station Station) bool {
	return (o.Except == 0 || station != o.Except) && !slices.Contains(o.ReceiveOnly, uint32(station))
}

// Learn adds what is known of the call to its link control.
func (o *Outgoing) Learn(call *bridge.CallInfo) {
	if call.Emergency {
		o.Call.Service |= dmr.Emergency
	}
	if call.Broadcast {
		o.Call.Service |= dmr.Broadcast
	}
	if call.Encrypted {
		o.Call.Service |= dmr.Privacy
		o.Cipher, o.Call.FID = UnpackCipher(&call.Cipher)
	}
}

func (o *Outgoing) Packet(kind Kind, sequence uint8, burst dmr.Burst) Packet {
	return Packet{
		Sequence: sequence, Source: o.Call.Source, Destination: o.Call.Destination, Slot: o.Slot,
		Private: o.Call.Private, Kind: kind, Stream: o.ID, Burst: burst,
	}
}

// Voice returns a packet of voice, with the signalling that its letter calls for.
func (o *Outgoing) Voice(letter dmr.Letter, sequence uint8, frames *dmr.Frames, embedded *dmr.Embedded) Packet {
	var burst dmr.Burst
	burst.SetFrames(frames)
	emb := dmr.EMB{Colour: o.Colour, Part: letter.Part()}
	switch letter {
	case dmr.A:
		burst.SetVoiceSync()
	case dmr.F:
		emb.Reverse = o.Cipher.reverse
		burst.SetSignalling(emb, o.Cipher.fragment)
	default:
		burst.SetSignalling(emb, embedded[letter-dmr.B])
	}
	return o.Packet(Voice(letter), sequence, burst)
}

// Opening returns the header, and the PI header if the call has one, numbered to lead up to next.
func (o *Outgoing) Opening(next uint8) (packets [2]Packet, count int) {
	count = o.OpeningSize()
	packets[0] = o.Packet(Header, next-uint8(count), o.Call.LC().Header(o.Colour))
	if o.Cipher.hasHeader {
		header := dmr.PIHeader{Cipher: o.Cipher.header, Destination: o.Call.Destination}
		packets[1] = o.Packet(PIHeader, next-1, header.Burst(o.Colour))
	}
	return packets, count
}

func (o *Outgoing) OpeningSize() int {
	if o.Cipher.hasHeader {
		return 2
	}
	return 1
}

// Terminator returns the packet that ends the stream.
func (o *Outgoing) Terminator(sequence uint8) Packet {
	return o.Packet(Terminator, sequence, o.Call.LC().Terminator(o.Colour))
}

// NewStreamID is random, and never zero.
func NewStreamID() StreamID { return 1 + rand.N(^StreamID(0)) }
