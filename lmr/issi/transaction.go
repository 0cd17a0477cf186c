package issi

import (
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/roipd/roipd/bridge"
)

const (
	// A request is repeated after firstRepeat, and then after twice as long each time.
	firstRepeat = 500 * time.Millisecond
	// answerTime is how long a request may go unanswered: four tries. A provisional answer doubles it.
	answerTime = 4 * time.Second
	// lingerTime is how long an INVITE is remembered after that, to acknowledge an answer that is late or repeated.
	lingerTime = 32 * time.Second

	// firstRefusal is the lowest status that is no success.
	firstRefusal = 300
)

// A transaction is a request of ours that is repeated until it is answered.
type transaction struct {
	to *rfss
	// dialog is as it was when the request was made.
	dialog      dialog
	method      sip.RequestMethod
	uri, branch string
	request     []byte
	alarm       bridge.Alarm

	sent, giveUp time.Time
	wait         time.Duration
	isProceeding bool
	// done is given the final answer, or nil for none. It is nil itself once nobody waits.
	done func(answer *message, now time.Time)
}

// request sends the dialog's next one.
func (r *rfss) request(d *dialog, method sip.RequestMethod, uri string, c content, now time.Time, done func(*message, time.Time)) *transaction {
	d.number++
	t := &transaction{
		to: r, dialog: *d, method: method, uri: uri, branch: newBranch(),
		sent: now, giveUp: now.Add(answerTime), wait: firstRepeat, done: done,
	}
	t.request, t.alarm = d.request(method, uri, t.branch, c), r.module.newAlarm(t.ring)
	r.module.transactions[t.branch] = t
	t.transmit(now)
	return t
}

func ignoreAnswer(*message, time.Time) {}

func (t *transaction) transmit(now time.Time) {
	if t.method == sip.REGISTER {
		t.to.peer.Asked(now)
	}
	t.to.send(t.request)
	t.alarm.Set(earliest(now.Add(t.wait), t.giveUp))
	t.wait *= 2
}

func earliest(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}

func (t *transaction) ring(now time.Time) {
	switch {
	case t.done == nil && now.Before(t.giveUp):
	case t.done == nil:
		t.forget()
	case now.Before(t.giveUp):
		t.transmit(now)
	default:
		done := t.done
		t.abandon(now)
		done(nil, now)
	}
}

func (t *transaction) forget() {
	t.done = nil
	t.alarm.Stop()
	delete(t.to.module.transactions, t.branch)
}

// abandon stops waiting for the answer. It may be called on nil.
func (t *transaction) abandon(now time.Time) {
	if t == nil || t.done == nil {
		return
	}
	if t.isProceeding && t.method == sip.INVITE {
		t.to.send(t.dialog.request(sip.CANCEL, t.uri, t.branch, content{}))
	}
	t.finish(now)
}

func (t *transaction) finish(now time.Time) {
	if t.method != sip.INVITE {
		t.forget()
		return
	}
	t.done, t.giveUp = nil, now.Add(lingerTime)
	t.alarm.Set(t.giveUp)
}

func (t *transaction) answer(m *message, now time.Time) {
	switch done := t.done; {
	case m.method != t.method: // it answers our CANCEL
	case m.status < sip.StatusOK:
		if done != nil {
			t.isProceeding, t.giveUp = true, t.sent.Add(2*answerTime)
		}
	default:
		if t.method == sip.INVITE {
			t.acknowledge(m, now)
		}
		if done != nil {
			t.finish(now)
			done(m, now)
		}
	}
}

// acknowledge also hangs up a call that has been accepted after we gave it up.
func (t *transaction) acknowledge(m *message, now time.Time) {
	isFirst := t.dialog.theirTag == ""
	t.dialog.theirTag = m.toTag
	d := t.dialog
	d.number = m.number // one system answers with another CSeq, and expects that back
	if m.status >= firstRefusal {
		t.to.send(d.request(sip.ACK, t.uri, t.branch, content{}))
		return
	}
	t.to.send(d.request(sip.ACK, d.target(), newBranch(), content{}))
	if t.done == nil && isFirst && m.toTag != "" {
		d.number = t.dialog.number
		t.to.request(&d, sip.BYE, d.target(), content{}, now, ignoreAnswer)
	}
}

// target is the other side's Contact, which every system makes in the same way.
func (d *dialog) target() string { return d.group.at(d.peer.host()) }
