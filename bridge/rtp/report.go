package rtp

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/pion/rtcp"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/quality"
)

const (
	// receptionInterval is how often a sender is told how it arrives, while it sends.
	receptionInterval = 2 * time.Second
	// maxRoundTrip is the longest that is believed.
	maxRoundTrip = 30 * time.Second
	// unavailable stands for a level or a score in VoIP metrics (RFC 3611, section 4.7).
	unavailable = 127
	// concealsAdaptively is the receiver's configuration there: standard concealment, and an adaptive buffer.
	concealsAdaptively = 0xF0
)

// The reporter measures the streams that arrive, tells their senders, and reads what listeners tell of ours. All of it
// goes into one meter. A nil reporter does nothing.
type reporter struct {
	options  *Options
	identity *identity
	alarm    bridge.Alarm

	mu         sync.Mutex
	isSet      bool // the alarm is, or must never be again
	meter      *quality.Meter
	receptions []*reception
	roundTrip  time.Duration

	// shown is a copy of the meter for Quality, so that a reader needs no lock that packets do.
	shownMu sync.Mutex
	shown   *quality.Meter
}

func newReporter(options *Options, id *identity, w wiring) *reporter {
	if !options.Reports {
		return nil
	}
	r := &reporter{options: options, identity: id}
	r.alarm = w.newAlarm(r.report)
	return r
}

// Quality returns the figures of both directions, if Options.Reports is set.
func (e *Endpoint) Quality(now time.Time) quality.Report {
	var meter quality.Meter
	if r := e.receiver.reporter; r != nil {
		r.shownMu.Lock()
		if r.shown != nil {
			meter = *r.shown
		}
		r.shownMu.Unlock()
	}
	return meter.Report(now)
}

// show never waits. If a reader is copying the figures, they come with the next report.
func (r *reporter) show() {
	if r.meter == nil || !r.shownMu.TryLock() {
		return
	}
	defer r.shownMu.Unlock()
	if r.shown == nil {
		r.shown = &quality.Meter{}
	}
	*r.shown = *r.meter
}

func (r *reporter) add(measure quality.Measure, sample float64, now time.Time) {
	if r.meter == nil {
		r.meter = &quality.Meter{} // most entries of a large site never need one
	}
	r.meter.Add(measure, sample, now)
}

// find returns nil if there is no room for another sender.
func (r *reporter) find(ssrc uint32, host netip.Addr, now time.Time) *reception {
	for _, s := range r.receptions {
		if s.ssrc == ssrc && s.host == host {
			return s
		}
	}
	r.receptions = slices.DeleteFunc(r.receptions, func(s *reception) bool {
		return now.Sub(s.heard) > sourceMemory || len(r.receptions) >= maxSources && now.Sub(s.heard) > receptionInterval
	})
	if len(r.receptions) >= maxSources {
		return nil
	}
	s := &reception{ssrc: ssrc, host: host, heard: now}
	r.receptions = append(r.receptions, s)
	return s
}

// arrived takes a packet that is not a repair, under the SSRC that it had on the wire, and the voice that waits for
// earlier packets.
func (r *reporter) arrived(ssrc uint32, v voice, back route, waiting time.Duration, now time.Time) {
	if r == nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	s := r.find(ssrc, back.to.Addr(), now)
	if s == nil {
		return
	}
	if s.note(v, waiting, now); v.tag.isOurs() || r.options.Phone.IsSet {
		s.back = back // any other sender may have no port for RTCP, until it has sent some
	}
	if !r.isSet {
		r.isSet = true
		r.alarm.Set(now.Add(receptionInterval))
	}
}

func (r *reporter) repaired(ssrc uint32) {
	if r == nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, s := range r.receptions {
		if s.ssrc == ssrc {
			s.repaired++
		}
	}
}

func (r *reporter) report(now time.Time) {
	var backlog time.Duration
	if r.options.Backlog != nil {
		backlog = r.options.Backlog()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.alarm == nil {
		return
	}
	defer r.show()
	r.isSet = false // the next packet sets it
	for _, s := range r.receptions {
		if s.received == s.receivedBefore {
			continue
		}
		block, unrepaired, buffer := s.interval(now)
		buffer = max(buffer, backlog)
		delay := r.roundTrip/2 + buffer + r.options.Packet
		r.add(quality.Loss, s.loss, now)
		r.add(quality.Jitter, quality.Milliseconds(s.jitter), now)
		r.add(quality.Buffer, quality.Milliseconds(buffer), now)
		r.add(quality.MOS, quality.Score(unrepaired, delay), now)
		if s.back.via == nil {
			continue
		}
		depth := milliseconds(buffer)
		s.back.via.Send(r.identity.compound(
			&rtcp.ReceiverReport{SSRC: r.identity.ssrc(), Reports: []rtcp.ReceptionReport{block}},
			&rtcp.ExtendedReport{SenderSSRC: r.identity.ssrc(), Reports: []rtcp.ReportBlock{
				&rtcp.ReceiverReferenceTimeReportBlock{NTPTimestamp: ntp(now)},
				&rtcp.VoIPMetricsReportBlock{
					SSRC: s.ssrc, LossRate: in256ths(unrepaired), RoundTripDelay: milliseconds(r.roundTrip),
					EndSystemDelay: milliseconds(buffer + r.options.Packet),
					SignalLevel:    unavailable, NoiseLevel: unavailable, RERL: unavailable, Gmin: 16, ExtRFactor: unavailable,
					RFactor: uint8(max(quality.Rating(unrepaired, delay), 0)),
					MOSLQ:   uint8(10*quality.Score(unrepaired, 0) + 0.5), MOSCQ: uint8(10*quality.Score(unrepaired, delay) + 0.5),
					RXConfig: concealsAdaptively, JBNominal: depth, JBMaximum: depth, JBAbsMax: milliseconds(r.options.Repair.Limit),
				},
			}}), s.back.to)
	}
}

// read takes the packets of one datagram, and returns the answer to a reference time in it.
func (r *reporter) read(packets []rtcp.Packet, back route, now time.Time) (answer []byte) {
	if r == nil {
		return nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	defer r.show()
	heard := hearsay{loss: -1}
	for _, packet := range packets {
		switch p := packet.(type) {
		case *rtcp.SenderReport:
			if s := r.find(p.SSRC, back.to.Addr(), now); s != nil {
				s.lastReport, s.lastReportAt = uint32(p.NTPTime>>16), now
				if s.back.via == nil {
					s.back = back
				}
			}
			r.readBlocks(p.Reports, &heard, now)
		case *rtcp.ReceiverReport:
			r.readBlocks(p.Reports, &heard, now)
		case *rtcp.ExtendedReport:
			if echo := r.readExtended(p, &heard, now); echo != nil {
				answer = r.identity.compound(nil, &rtcp.ExtendedReport{SenderSSRC: r.identity.ssrc(), Reports: []rtcp.ReportBlock{echo}})
			}
		}
	}
	if heard.score == 0 && heard.loss >= 0 {
		heard.score = quality.Score(heard.loss, r.roundTrip/2+heard.buffer+r.options.Packet)
	}
	if heard.score != 0 {
		r.add(quality.MOS, heard.score, now)
	}
	return answer
}

// hearsay is what a listener says in one datagram.
type hearsay struct {
	loss, score float64
	buffer      time.Duration
}

func (r *reporter) readBlocks(blocks []rtcp.ReceptionReport, heard *hearsay, now time.Time) {
	for _, block := range blocks {
		if r.identity.isStream(block.SSRC) {
			heard.loss = float64(block.FractionLost) * 100 / 256
			r.add(quality.Loss, heard.loss, now)
			r.add(quality.Jitter, quality.Milliseconds(time.Duration(block.Jitter)*sampleTime)/float64(ticksPerSample(r.options.Format)), now)
			r.noteRoundTrip(block.LastSenderReport, block.Delay, now)
		}
	}
}

func (r *reporter) readExtended(p *rtcp.ExtendedReport, heard *hearsay, now time.Time) (echo *rtcp.DLRRReportBlock) {
	for _, block := range p.Reports {
		switch b := block.(type) {
		case *rtcp.ReceiverReferenceTimeReportBlock:
			echo = &rtcp.DLRRReportBlock{Reports: []rtcp.DLRRReport{{SSRC: p.SenderSSRC, LastRR: uint32(b.NTPTimestamp >> 16)}}}
		case *rtcp.DLRRReportBlock:
			for _, one := range b.Reports {
				if r.identity.isStream(one.SSRC) {
					r.noteRoundTrip(one.LastRR, one.DLRR, now)
				}
			}
		case *rtcp.VoIPMetricsReportBlock:
			if r.identity.isStream(b.SSRC) {
				heard.buffer, heard.loss = time.Duration(b.JBNominal)*time.Millisecond, (float64(b.LossRate)+float64(b.DiscardRate))*100/256
				r.add(quality.Buffer, float64(b.JBNominal), now)
				if b.MOSCQ >= 10 && b.MOSCQ <= 50 {
					heard.score = float64(b.MOSCQ) / 10
				}
			}
		}
	}
	return echo
}

// noteRoundTrip takes a time of ours that has come back, and how long it was held, in 65536ths of a second.
func (r *reporter) noteRoundTrip(sent, held uint32, now time.Time) {
	took := time.Duration(int32(uint32(ntp(now)>>16)-sent-held)) * time.Second >> 16
	// Others round what they held it for, which on a quick link leaves less than nothing.
	if sent != 0 && took > -10*time.Millisecond && took <= maxRoundTrip {
		r.roundTrip = max(took, 0)
		r.add(quality.RoundTrip, quality.Milliseconds(r.roundTrip), now)
	}
}

func (r *reporter) close() {
	if r == nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.alarm != nil {
		r.alarm.Stop()
	}
	r.alarm, r.isSet = nil, true
}

func ntp(t time.Time) uint64 {
	return uint64(t.Unix()+ntpEpochOffset)<<32 | uint64(t.Nanosecond())<<32/uint64(time.Second)
}

func milliseconds(d time.Duration) uint16 { return uint16(min(d.Milliseconds(), 0xFFFF)) }
func in256ths(percent float64) uint8      { return uint8(min(percent*256/100, 255)) }
