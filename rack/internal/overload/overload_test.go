package overload

import (
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
)

// machine is a rack with one core and a clock of its own.
type machine struct {
	*Guard
	log         strings.Builder
	now, ringAt time.Time
	used, lag   time.Duration
	// perCall and other are the shares of the core that are wanted.
	perCall, other float64
	changes        int
}

func (m *machine) Set(at time.Time) { m.ringAt = at }
func (m *machine) Stop()            { m.ringAt = time.Time{} }

func newMachine(limits Limits, perCall float64) *machine {
	m := &machine{now: time.Unix(1e9, 0), perCall: perCall}
	m.Guard = New(Options{
		Log: slog.New(slog.NewTextHandler(&m.log, nil)), NewAlarm: func(func(time.Time)) bridge.Alarm { return m },
		Used: func() time.Duration { return m.used }, Lag: func() time.Duration { return m.lag }, Changed: func() { m.changes++ },
	})
	m.Configure(limits)
	return m
}

func (m *machine) pass(d time.Duration) {
	for range d.Milliseconds() {
		m.used += time.Duration(min(m.other+m.perCall*float64(m.State().Calls), 1) * float64(time.Millisecond))
		if m.now = m.now.Add(time.Millisecond); !m.ringAt.IsZero() && !m.now.Before(m.ringAt) {
			m.Stop()
			m.ring(m.now)
		}
	}
}

type call struct {
	*machine
	priority bridge.Priority
}

func (c *call) Shed(spare bridge.Priority, now time.Time) bool {
	if c.priority < spare {
		c.Leave(c, now)
	}
	return c.priority < spare
}

func (m *machine) enter(priority bridge.Priority, isUrgent bool) bool {
	return m.Enter(&call{m, priority}, priority, isUrgent, m.now)
}

// offer starts a call of the lowest priority every millisecond, and returns how many were admitted.
func (m *machine) offer(calls int) (admitted int) {
	for range calls {
		if m.enter(0, false) {
			admitted++
		}
		m.pass(time.Millisecond)
	}
	return admitted
}

var measured = Limits{CPU: 0.8, Priority: 5}

func TestCallsAreAdmittedUntilTheyFillTheCPU(t *testing.T) {
	for perCall, want := range map[float64]int{0.001: 800, 0.002: 400, 0.0001: 3000} {
		m := newMachine(measured, perCall)
		if got := m.offer(3000); got < want-2 || got > want+2 || m.State().Refused != uint64(3000-got) {
			t.Errorf("%v of a core each: %d admitted, want %d; %+v", perCall, got, want, m.State())
		}
	}
}

func TestUrgentAndHighCallsPassAFullRack(t *testing.T) {
	m := newMachine(Limits{Calls: 2, Priority: 5}, 0)
	if m.offer(3) != 2 || m.enter(4, false) || !m.enter(5, false) || !m.enter(0, true) {
		t.Fatal(m.State())
	}
	for left, want := range []int{0, 0, 1} {
		if m.Leave(m.groups[0], m.now); m.offer(1) != want {
			t.Errorf("after %d have left: %+v", left+1, m.State())
		}
	}
}

func TestOnlyALastingShortageRefusesCalls(t *testing.T) {
	for name, squeeze := range map[string]func(*machine){
		"other work of the rack": func(m *machine) { m.other = 1 }, "other programs": func(m *machine) { m.lag = maxLag },
	} {
		m := newMachine(measured, 0.001)
		m.offer(100)
		m.pass(time.Second)
		squeeze(m)
		brief := m.offer(1)
		m.pass(190 * time.Millisecond)
		brief += m.offer(1)
		m.pass(time.Second)
		lasting := m.offer(1)
		m.other, m.lag = 0, 0
		m.pass(5 * sampleTime)
		if after := m.offer(1); brief != 2 || lasting != 0 || after != 1 {
			t.Errorf("%s: admitted %d at first, then %d, and %d afterward", name, brief, lasting, after)
		}
	}
}

func TestARackThatStaysBehindShedsItsNewestLowCalls(t *testing.T) {
	for perCall, want := range map[float64]uint64{0.005: 3 + 2, 0.001: 0} { // the second is not the cause
		m := newMachine(measured, perCall)
		m.offer(100)
		m.enter(5, false)
		m.pass(time.Second)
		before := slices.Clone(m.groups)
		m.lag = maxLag
		m.pass((shedAfter + 1) * sampleTime)
		m.lag = 0
		m.pass(time.Second)
		if s := m.State(); s.Shed != want || s.IsOverloaded != (want > 0) || !slices.Equal(m.groups, slices.Delete(before, 100-int(want), 100)) {
			t.Errorf("%v of a core each: %+v", perCall, s)
		}
	}
}

func TestAFewCallsAreNeitherMeasuredNorRefused(t *testing.T) {
	m := newMachine(measured, 0.5)
	m.lag = time.Second
	if got := m.offer(fewCalls - 1); got != fewCalls-1 || !m.ringAt.IsZero() {
		t.Errorf("%d admitted, and an alarm at %v", got, m.ringAt)
	}
}

func TestAnOverloadIsToldOnceAndEnds(t *testing.T) {
	m := newMachine(Limits{Calls: 1, Priority: 1}, 0)
	m.offer(4)
	m.pass(calmAfter - sampleTime)
	if want := (State{Calls: 1, Capacity: 1, Refused: 3, IsOverloaded: true}); m.State() != want || m.changes != 1 {
		t.Errorf("%+v after %d changes", m.State(), m.changes)
	}
	m.pass(2 * sampleTime)
	lines := strings.Split(strings.TrimSpace(m.log.String()), "\n")
	if m.State().IsOverloaded || m.changes != 2 || len(lines) != 2 || !strings.Contains(lines[1], "refused=3") || !m.ringAt.IsZero() {
		t.Errorf("%+v after %d changes, with an alarm at %v:\n%s", m.State(), m.changes, m.ringAt, &m.log)
	}
}

func TestAProbeTimesEachByteItSends(t *testing.T) {
	p, err := OpenProbe()
	if err != nil {
		t.Fatal(err)
	}
	began, first := time.Now(), p.Lag()
	if err := p.Close(); err != nil { // the byte is read before the end of the pipe
		t.Fatal(err)
	}
	if took := p.Lag(); first != 0 || !p.sentAt.IsZero() || took < 0 || took > time.Since(began) {
		t.Errorf("%v at first, and then %v", first, took)
	}
}
