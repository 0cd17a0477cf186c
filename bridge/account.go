package bridge

import "slices"

// This file keeps a feed's tallies. That of the present cue follows the feed's cursor. If that is in a mixer's
// output, each call in the mix has a tally too, which follows at its own offset.

// A mixedCall is a call that a feed hears through a mixer.
type mixedCall struct {
	call  *call
	tally *tally
	mixer *mixer // that had it last for this feed
	// offset is added to the call's frame numbers to give the mixer's ticks.
	offset FrameNumber
}

// miss counts frames of the present call that the sink will not get. The tally learns which when the cursor passes them.
func (f *feed) miss(reason DropReason, frames FrameNumber, why Miss) {
	f.member.group.drop(reason, frames)
	f.blame(why)
}

func (f *feed) blame(why Miss) { f.queue[0].tally.cause = why }

// passTo accounts for the frames before end that the sink has not had.
func (f *feed) passTo(end FrameNumber) {
	if t := f.queue[0].tally; end > t.last.End {
		f.account(end, 0, t.cause)
	}
}

// account notes how the present call's frames up to end have fared.
func (f *feed) account(end, sent FrameNumber, why Miss) {
	present := &f.queue[0]
	if f.member.shadow {
		sent, why = 0, MissElsewhere
	}
	takenOut := end - present.tally.last.End - sent
	present.tally.add(end, sent, why)
	for i := range f.mixed {
		m := &f.mixed[i]
		if m.mixer == nil || m.mixer != present.call.mixer {
			continue
		}
		reached, from := min(end-m.offset, m.call.limit()), max(m.tally.last.End, m.call.first)
		switch {
		case reached <= from:
		case why != "":
			m.tally.pass(reached, why)
		default:
			m.tally.add(reached, max(reached-from-takenOut, 0), "")
			m.tally.delay = present.tally.delay
			f.noteSent(m.call, m.tally)
		}
	}
}

// finishTally is called when the feed is done with a cue.
func (f *feed) finishTally(done cue) {
	if f.member.shadow && done.tally.cause != MissLeft {
		done.tally.cause = MissElsewhere
	}
	done.call.done(f.member, done.tally)
	for i := range f.mixed {
		if m := &f.mixed[i]; m.mixer != nil && m.mixer == done.call.mixer {
			m.tally.cause, m.mixer = done.tally.cause, nil
			if played := done.tally.last; done.call.over && played.End >= done.call.end && m.call.over {
				m.finishAs(played.Missed)
			}
		}
	}
}

// finishAs accounts for the silence at a call's end, which the mixer has left out.
func (m *mixedCall) finishAs(why Miss) {
	if rest := m.call.end - max(m.tally.last.End, m.call.first); why == "" && rest > 0 {
		m.tally.add(m.call.end, rest, "")
	} else {
		m.tally.pass(m.call.end, why)
	}
}

// followMix gives the feed a tally for each call in the mix, and notes where each lies in what the feed hears.
func (f *feed) followMix(common *mixer) {
	for _, in := range common.inputs {
		if !f.member.sharesLeg(in.call.talk.member) && !slices.ContainsFunc(f.mixed, func(m mixedCall) bool { return m.call == in.call }) {
			t := in.call.newTally()
			t.pass(in.cursor, MissJoinedLate)
			f.mixed = append(f.mixed, mixedCall{call: in.call, tally: t})
		}
	}
	for i := range f.mixed {
		m := &f.mixed[i]
		if f.mixer == nil {
			m.tally.cause = MissTalking
			m.tally.pass(m.call.limit(), MissTalking)
		} else if at := slices.IndexFunc(f.mixer.inputs, func(in *input) bool { return in.call == m.call }); at >= 0 {
			m.mixer, m.offset = f.mixer, f.mixer.output.limit()-max(f.mixer.inputs[at].cursor, m.call.first)
		}
	}
}

// finishMixed lets go of the mixed calls that the feed will get no more of, or of all.
func (f *feed) finishMixed(all bool) {
	f.mixed = slices.DeleteFunc(f.mixed, func(m mixedCall) bool {
		c := m.call
		if c.isCut() {
			m.tally.cause = MissCutOff
		}
		isDone := all || c.over && !c.isInMix() && (m.mixer == nil || m.tally.last.End >= c.end || c.isCut())
		if isDone {
			c.done(f.member, m.tally)
		}
		return isDone
	})
}

func (c *call) isInMix() bool {
	common := c.talk.group.commonMixer()
	return common != nil && slices.ContainsFunc(common.inputs, func(in *input) bool { return in.call == c })
}
