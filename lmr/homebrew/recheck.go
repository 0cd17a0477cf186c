package homebrew

import "time"

// recheckWaits follow a ping that gets no answer. After each but the last it is sent again, and then a login is
// offered, since a master that has restarted may ignore pings, as XLX does. That is within 10 s of any restart. Pings
// any closer would teach a master that measures them to expect the next too soon.
var recheckWaits = [...]time.Duration{1600 * time.Millisecond, 1600 * time.Millisecond, time.Second}

// A doubt is what a client knows of a master that has not answered its last ping. The login stands meanwhile, so an
// outage of a few seconds ends no call.
type doubt struct {
	due    time.Time // zero if there is no doubt
	waited int       // how many of recheckWaits
}

func (c *client) awaitAnswer(waited int, now time.Time) {
	c.doubt = doubt{now.Add(recheckWaits[waited]), waited}
	c.recheck.Set(c.doubt.due)
}

func (c *client) askAgain(now time.Time) {
	c.Lock()
	defer c.Unlock()
	switch {
	case !c.hasReached(pinging), c.doubt.due.IsZero(), now.Before(c.doubt.due):
	case c.doubt.waited+1 < len(recheckWaits):
		c.send(tagPing, nil)
		c.awaitAnswer(c.doubt.waited+1, now)
	default:
		c.doubt, c.hasOffered = doubt{}, true
		c.sendStep(askingSalt)
	}
}
