package bridge

import (
	"errors"
	"fmt"
	"time"
)

// maxMessageSize leaves room for an IP packet as long as Ethernet carries.
const maxMessageSize = 1500

// A Message is anything from or to a radio that is not voice.
type Message struct {
	// Kind says how Data is to be read, such as "text" or "position". The group reads neither.
	Kind        string
	Source      RadioID
	Destination GroupID // as the sender addressed it
	Data        []byte  // at most 1,500 bytes
}

// A MessageSink is a [Sink] that carries messages too.
type MessageSink interface {
	// Message may be called during a call, and reports whether the link takes the message. It must neither keep nor
	// change Data.
	Message(message Message, now time.Time) bool
}

// A MessageObserver is an [Observer] that is told of messages.
type MessageObserver interface {
	// MessageSent names the member that sent a message, and those that took it. It must neither keep nor change Data.
	MessageSent(message Message, from string, to []string)
}

// Send offers a message to each member of the group that would hear this one's voice, and whose sink is a
// [MessageSink]. It needs no floor and disturbs no call. It fails if the message is too long, the radio is barred or
// the member has left.
func (m *Member) Send(message Message, now time.Time) error {
	g := m.group
	g.lock(now)
	defer g.mu.Unlock()
	switch {
	case len(message.Data) > maxMessageSize:
		return fmt.Errorf("a message of %d bytes is over the limit of %d", len(message.Data), maxMessageSize)
	case m.left:
		return errors.New("the member has left its talk group")
	case !m.admits(message.Source):
		return fmt.Errorf("radio %d is barred", message.Source)
	}
	var takers []string
	for _, other := range g.members {
		if other.feed == nil || other.shadow || other.sharesLeg(m) {
			continue
		}
		if sink, ok := other.feed.sink.(MessageSink); ok && sink.Message(message, g.now) {
			takers = append(takers, other.options.Name)
		}
	}
	if observer, ok := g.observer.(MessageObserver); ok {
		observer.MessageSent(message, m.options.Name, takers)
	}
	return nil
}
