package cab

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/unit"
)

// Help lists the commands.
const Help = `talk [TALKGROUP] [FILE]  say a WAV, or talk until release; the first talk group unless one is named
announce [TALKGROUP] [FILE]
                         the same, as an announcement
call UNIT [FILE]         the same, to one unit
release                  release PTT. An empty line does too, and otherwise is talk
text TALKGROUP TEXT      write to the units of a talk group
tell UNIT TEXT           write to one unit
alarm [TALKGROUP]        raise an emergency
cancel                   end it
radio 1|2 up|down        say whether a radio is in service
quit                     finish the talks that are under way, and sign off`

const (
	maxLine  = 4096
	maxTalks = 16 // that wait for their turn
)

// Obey follows commands until they end, which leaves the unit running, or until one is quit.
func (c *Cab) Obey(commands io.Reader, quit func()) {
	for reader := bufio.NewReaderSize(commands, maxLine); ; {
		line, isLong, err := reader.ReadLine()
		if err != nil {
			return
		}
		verb, rest := cutWord(strings.TrimPrefix(string(line), "\uFEFF"))
		for isMore := isLong; isMore; {
			_, isMore, _ = reader.ReadLine()
		}
		if verb = strings.ToLower(verb); verb == "quit" {
			<-c.lastTalkOver()
			quit()
			return
		}
		c.obey(verb, rest, isLong)
	}
}

func (c *Cab) lastTalkOver() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.releasePTT()
	return c.lastTalk
}

func cutWord(line string) (word, rest string) {
	line = strings.TrimSpace(line)
	if i := strings.IndexFunc(line, unicode.IsSpace); i >= 0 {
		return line[:i], strings.TrimSpace(line[i:])
	}
	return line, ""
}

// cutID returns zero and the whole line unless that starts with a number.
func cutID(line string) (id uint32, rest string) {
	word, rest := cutWord(line)
	if n, err := strconv.ParseUint(word, 10, 32); err == nil && n > 0 {
		return uint32(n), rest
	}
	return 0, line
}

func (c *Cab) obey(verb, line string, isLong bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if verb == "" && c.release == nil {
		verb = "talk"
	}
	id, rest := cutID(line)
	group := bridge.GroupID(id)
	if id == 0 {
		group = c.groups[0]
	}
	switch {
	case c.life.Err() != nil:
	case isLong:
		c.finish("command", fmt.Errorf("the line has more than %d bytes", maxLine))
	case id == 0 && (verb == "call" || verb == "tell" || verb == "text" || verb == "alarm" && rest != ""):
		c.finish(verb, errors.New("an ID must follow it"))
	case verb == "talk":
		c.press(verb, rest, func(m unit.Microphone) error { return c.Unit.Talk(c.life, group, m) })
	case verb == "announce":
		c.press(verb, rest, func(m unit.Microphone) error { return c.Unit.Announce(c.life, group, m) })
	case verb == "radio":
		c.finish(verb, c.setInService(int(id)-1, strings.ToLower(rest)))
	case verb == "call":
		c.press(verb, rest, func(m unit.Microphone) error { return c.Unit.Call(c.life, bridge.RadioID(id), m) })
	case verb == "release", verb == "":
		c.releasePTT()
	case verb == "text":
		c.report(verb, c.Unit.SendText(unit.Text{TalkGroup: group, Body: rest}))
	case verb == "tell":
		c.report(verb, c.Unit.SendText(unit.Text{Unit: bridge.RadioID(id), Body: rest}))
	case verb == "alarm":
		c.report(verb, c.Unit.Alarm(group))
	case verb == "cancel":
		c.Unit.CancelAlarm()
	default:
		c.finish("command", fmt.Errorf("%.40q is none; use talk, announce, call, release, text, tell, alarm, cancel, radio or quit", verb))
	}
}

func (c *Cab) setInService(radio int, state string) error {
	switch {
	case radio < 0 || state != "up" && state != "down":
		return errors.New(`write "radio 1 up" or "radio 2 down"`)
	case radio >= len(c.options.HasOwnSignal):
		return fmt.Errorf("the unit has no radio %d", radio+1)
	case c.options.HasOwnSignal[radio]:
		return errors.New("a pin or a program says whether that radio is in service")
	}
	c.Unit.SetInService(radio, state == "up")
	return nil
}

func (c *Cab) report(verb string, outcome <-chan error) {
	c.requests.Go(func() {
		select {
		case err := <-outcome:
			c.finish(verb, err)
		case <-c.life.Done():
			c.finish(verb, errors.New("the unit signed off before a rack had answered"))
		}
	})
}

func (c *Cab) finish(verb string, err error) {
	if err != nil {
		c.show(Event{Kind: Failed, Command: verb, Reason: err.Error()})
	} else {
		c.show(Event{Kind: Done, Command: verb})
	}
}

func (c *Cab) releasePTT() {
	if c.release != nil {
		c.release()
		c.release = nil
	}
}

// press says a file, or with no path holds PTT, after the talks before it.
func (c *Cab) press(verb, path string, say func(unit.Microphone) error) {
	select {
	case c.talks <- struct{}{}:
	default:
		c.finish(verb, fmt.Errorf("%d talks wait already", maxTalks))
		return
	}
	c.releasePTT()
	held, release := context.WithCancel(c.life)
	before, over := c.lastTalk, make(chan struct{})
	if c.lastTalk = over; path == "" {
		c.release = release
	}
	c.requests.Go(func() {
		<-before
		voice, err := c.record(held, path)
		if err == nil {
			err = say(voice)
			voice.Close()
		}
		release()
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.lastTalk == over {
			c.release = nil
		}
		c.finish(verb, err)
		<-c.talks
		close(over)
	})
}
