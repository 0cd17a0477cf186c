package decode

import (
	"encoding/hex"
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr"
)

const maxMessages = 1000000

// Message is one text, position or piece of signalling on one hop.
type Message struct {
	Protocol    Protocol       `json:"protocol"`
	Kind        direct.Kind    `json:"kind"`
	Source      bridge.RadioID `json:"source"`
	Destination uint32         `json:"destination"`
	Slot        lmr.Slot       `json:"slot"`
	Private     bool           `json:"private"`

	Form direct.Form `json:"form,omitempty"`
	Text string      `json:"text,omitempty"`
	*direct.Fix
	Detail string `json:"detail,omitempty"`
	// Payload is a packet's, in hex.
	Payload   string `json:"payload,omitempty"`
	Confirmed bool   `json:"confirmed"`
	// Sequence ties a confirmed packet to its response, and Number a text in Motorola's form to its receipt.
	Sequence uint8 `json:"sequence"`
	Number   uint8 `json:"number"`

	From netip.AddrPort `json:"from"`
	To   netip.AddrPort `json:"to"`
	Time time.Time      `json:"time"`
}

// tapMessages has a hop's taps report their messages.
func (d *decoder) tapMessages(key hop, taps Taps) {
	for i, protocol := range protocols {
		tap, ok := taps[i].(direct.Tap)
		if !ok {
			continue
		}
		tap.TapMessages(func(m direct.Message, slot lmr.Slot, now time.Time) {
			if len(d.messages) == maxMessages {
				d.warn("only the first million messages are listed; filter the capture")
				return
			}
			d.messages = append(d.messages, Message{
				Protocol: Protocol(protocol.Name), Kind: m.Kind, Source: m.Source, Destination: m.Destination, Slot: slot, Private: m.IsPrivate,
				Form: m.Form, Text: m.Text, Fix: m.Fix, Detail: m.Detail, Payload: hex.EncodeToString(m.Payload),
				Confirmed: m.IsConfirmed, Sequence: m.Sequence, Number: m.Number,
				From: key.from, To: key.to, Time: now.UTC(),
			})
		})
	}
}
