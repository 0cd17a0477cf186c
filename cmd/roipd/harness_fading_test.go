package main

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"math"
	"math/cmplx"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/dmr"
)

// A fading is a Rayleigh channel: the sum of many paths, each with its own Doppler shift.
type fading struct {
	meanSNR      float64 // dB
	speed, phase [32]float64
}

func newFading(random *rand.Rand, meanSNR, dopplerHz float64) *fading {
	f := &fading{meanSNR: meanSNR}
	for i := range f.speed {
		f.speed[i], f.phase[i] = 2*math.Pi*dopplerHz*math.Cos(2*math.Pi*random.Float64()), 2*math.Pi*random.Float64()
	}
	return f
}

// snr is a ratio of powers.
func (f *fading) snr(seconds float64) float64 {
	var sum complex128
	for i := range f.speed {
		sum += cmplx.Rect(1, f.speed[i]*seconds+f.phase[i])
	}
	return math.Pow(10, f.meanSNR/10) * real(sum*cmplx.Conj(sum)) / float64(len(f.speed))
}

// A timed is a datagram that a far end sends, so long after the radio was keyed.
type timed struct {
	after time.Duration
	from  *socket
	to    string
	data  []byte
}

// playTimed returns when the radio was keyed, once all is sent.
func playTimed(all ...[]timed) (keyed time.Time) {
	merged := slices.Concat(all...)
	slices.SortStableFunc(merged, func(a, b timed) int { return cmp.Compare(a.after, b.after) })
	keyed = time.Now()
	for _, d := range merged {
		time.Sleep(time.Until(keyed.Add(d.after)))
		d.from.send(d.to, d.data)
	}
	return keyed
}

// A backhaul is a site's way to its rack.
type backhaul struct {
	from          *socket
	to            string
	delay, jitter time.Duration
	loss          float64
}

func (b backhaul) carry(random *rand.Rand, after time.Duration, data []byte) timed {
	return timed{after + b.delay + time.Duration(random.Float64()*float64(b.jitter)), b.from, b.to, data}
}

// A dmrSite is a repeater that hears a radio through fading, and repairs and counts as MMDVMHost does.
type dmrSite struct {
	backhaul
	id  uint32
	snr float64
	// It hears the bursts from first on, and unless end is zero up to that. It then dies, unless it fadesOut and says so.
	first, end int
	fadesOut   bool
	// reportsZero leaves out the count of errors, and meterError, in dB, is added to the strength.
	reportsZero bool
	meterError  float64
}

// isProtected reports whether a bit of a half-rate frame is in one of its two Golay words.
func isProtected(bit int) bool { return bit%4*18+bit/4 < 47 }

func flip(frame []byte, bit int) { frame[bit/8] ^= 0x80 >> (bit % 8) }

// isRight reports whether a frame has the protected bits of the one that was said.
func isRight(heard, said []byte) bool {
	for bit := range 8 * len(said) {
		if isProtected(bit) && (heard[bit/8]^said[bit/8])&(0x80>>(bit%8)) != 0 {
			return false
		}
	}
	return true
}

// repairAMBE moves the frame to the nearest code words, which may be the wrong ones, and counts the errors.
func repairAMBE(frame []byte) int {
	found := codec.Inspect(codec.AMBE, frame)
	if found.IsLost {
		copy(frame, codec.Conceal(nil, codec.AMBE, frame, 0))
		return 10
	}
	for bit, left := 0, found.BitErrors; left > 0; bit = (bit + 1) % (8 * len(frame)) {
		flip(frame, bit)
		if fewer := codec.Inspect(codec.AMBE, frame).BitErrors; fewer == left-1 {
			left = fewer
		} else {
			flip(frame, bit)
		}
	}
	return found.BitErrors
}

// hear returns what the site sends of a call on talk group 91, and by frame whether it got there right.
func (s dmrSite) hear(random *rand.Rand, source dmr.ID, said recording) (sent []timed, right []bool) {
	const dopplerHz, burstSeconds, noiseFloor = 10, 0.0275, -120
	call, channel, stream := dmr.Call{Source: source, Destination: 91}, newFading(random, s.snr, dopplerHz), random.Uint32()
	var sequence byte
	send := func(n int, flags byte, burst dmr.Burst, reception ...byte) {
		data := slices.Concat([]byte("DMRD"), []byte{sequence}, make([]byte, 6), binary.BigEndian.AppendUint32(nil, s.id), []byte{flags},
			binary.BigEndian.AppendUint32(nil, stream), burst[:], reception)
		call.Source.Put(data[5:])
		call.Destination.Put(data[8:])
		sequence++
		sent = append(sent, s.carry(random, time.Duration(n+1)*dmr.BurstInterval, data))
	}
	right, bursts := make([]bool, said.frames()), said.frames()/dmr.BurstFrames
	if s.first == 0 {
		send(-1, 0x21, call.LC().Header(1), 0, 0)
	}
	for n := s.first; n < cmp.Or(s.end, bursts); n++ {
		frames := dmr.Frames(said.part(3*n, 3*n+3).data)
		var errors int
		var snr float64
		for bit := range 8 * len(frames) {
			if bit%8 == 0 {
				snr = channel.snr(float64(n)*dmr.BurstInterval.Seconds() + burstSeconds*float64(bit)/float64(8*len(frames)))
			}
			if random.Float64() < math.Exp(-snr/2)/2 {
				flip(frames[:], bit)
			}
		}
		isLost := n > s.first && random.Float64() < s.loss
		for i := range dmr.BurstFrames {
			frame := frames[i*dmr.FrameSize:][:dmr.FrameSize]
			errors += repairAMBE(frame)
			right[3*n+i] = !isLost && isRight(frame, said.part(3*n+i, 3*n+i+1).data)
		}
		if s.reportsZero {
			errors = 0
		}
		var burst dmr.Burst
		burst.SetFrames(&frames)
		letter := dmr.Letter(n % dmr.SuperframeBursts)
		flags := byte(letter)
		switch emb := (dmr.EMB{Colour: 1, Part: letter.Part()}); letter {
		case dmr.A:
			flags = 0x10
			burst.SetVoiceSync()
		case dmr.F:
			burst.SetSignalling(emb, 0)
		default:
			burst.SetSignalling(emb, call.LC().Embed()[letter-dmr.B])
		}
		send(n, flags, burst, byte(errors), byte(min(-(noiseFloor+10*math.Log10(snr)+s.meterError), 140)))
		if isLost {
			sent = sent[:len(sent)-1]
		}
	}
	if s.end == 0 || s.fadesOut {
		send(cmp.Or(s.end, bursts), 0x22, call.LC().Terminator(1), 0, 0)
	}
	return sent, right
}

// A voteTally counts the frames of a call that are lost or wrong.
type voteTally struct{ frames, single, oracle, voted int }

// tallyVote takes what each site got right, and what came out.
func tallyVote(said, heard recording, right ...[]bool) voteTally {
	t := voteTally{frames: said.frames(), single: said.frames()}
	for _, site := range right {
		t.single = min(t.single, len(slices.DeleteFunc(slices.Clone(site), func(isRight bool) bool { return isRight })))
	}
	for n := range said.frames() {
		if !slices.ContainsFunc(right, func(site []bool) bool { return site[n] }) {
			t.oracle++
		}
		want := said.part(n, n+1).data
		if n >= heard.frames() || said.format == codec.AMBE && !isRight(heard.part(n, n+1).data, want) ||
			said.format == codec.IMBE && !bytes.Equal(heard.part(n, n+1).data, want) {
			t.voted++
		}
	}
	return t
}

func (t voteTally) gapClosed() float64 { return float64(t.single-t.voted) / float64(t.single-t.oracle) }

// A p25Site is a gateway whose repeater gets a share of the frames wrong, and does not say which.
type p25Site struct {
	backhaul
	wrong float64
	// end, unless zero, is the LDU before which it dies.
	end int
}

// hear sends a call on talk group 91 an LDU at a time, as MMDVMHost does.
func (s p25Site) hear(random *rand.Rand, source uint32, said recording) (sent []timed, right []bool) {
	const ldu = 9
	sizes, offsets := [ldu]int{22, 14, 17, 17, 17, 17, 17, 17, 16}, [ldu]int{10, 1, 5, 5, 5, 5, 5, 5, 4}
	fields := map[int]uint32{3: 91, 4: source, 14: 0x80 << 16}
	right = make([]bool, said.frames())
	var after time.Duration
	for n := range cmp.Or(s.end*ldu, said.frames()) {
		if n%ldu == 0 {
			after = s.carry(random, time.Duration(n)*codec.FrameDuration, nil).after
		}
		record := make([]byte, sizes[n%ldu])
		binary.BigEndian.PutUint32(record, uint32(0x62+n%18)<<24|fields[n%18])
		frame := record[offsets[n%ldu]:][:11]
		copy(frame, said.part(n, n+1).data)
		right[n] = random.Float64() >= s.wrong
		for word := random.IntN(4); !right[n] && bytes.Equal(frame, said.part(n, n+1).data); {
			for bit := 12 * word; bit < 12*word+12; bit++ { // a Golay word that was decoded wrongly
				if random.IntN(3) == 0 {
					flip(frame, bit)
				}
			}
		}
		sent = append(sent, timed{after, s.from, s.to, record})
	}
	if s.end == 0 {
		sent = append(sent, timed{after, s.from, s.to, []byte{0x80, 16: 0}})
	}
	return sent, right
}

// An analogSite is a receiver whose noise rises as its signal fades.
type analogSite struct {
	backhaul
	// snr is that of the audio, at the mean signal. It has no fading if dopplerHz is zero.
	snr, dopplerHz float64
	gain           float64 // dB
	// lag is the samples by which its audio is behind its packets.
	lag int
}

// hear returns the site's audio, and its noise in each frame before the gain.
func (s analogSite) hear(random *rand.Rand, said []float64) (heard []float64, noise []float64) {
	const worstSNR = 0.25 // FM noise has a limit
	channel, power := newFading(random, s.snr, s.dopplerHz), dot(said, said)/float64(len(said))
	heard, noise = make([]float64, len(said)), make([]float64, len(said)/codec.FrameSamples)
	snr, last := math.Pow(10, s.snr/10), 0.0
	for i, v := range said {
		if i%20 == 0 && s.dopplerHz > 0 {
			snr = max(channel.snr(float64(i)/codec.SampleRate), worstSNR)
		}
		last = 0.5*last + math.Sqrt(0.75*power/snr)*random.NormFloat64() // de-emphasis
		heard[i] = v + last
		noise[i/codec.FrameSamples] += last * last
	}
	return heard, noise
}

// send returns the site's USRP packets.
func (s analogSite) send(random *rand.Rand, heard []float64) (sent []timed) {
	for n, data := range usrpPackets(recordingOf(slices.Concat(make([]float64, s.lag), heard)[:len(heard)], s.gain)) {
		sent = append(sent, s.carry(random, time.Duration(n)*codec.FrameDuration, data))
	}
	return sent
}

func recordingOf(samples []float64, gain float64) recording {
	r := recording{format: codec.L16}
	for _, v := range samples {
		r.data = binary.BigEndian.AppendUint16(r.data, uint16(int16(min(max(v*math.Pow(10, gain/20), math.MinInt16), math.MaxInt16))))
	}
	return r
}
