package cluster

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/rtp"
	"github.com/roipd/roipd/codec"
)

// Say sends the other racks any message.
func (n *Node) Say(message []byte) {
	for _, p := range n.site.Load().peers {
		p.send(message)
	}
}

// SampleMessages has one of each kind, about talk group 0, in an order that makes sense.
func SampleMessages() (all [][]byte) {
	var w writer
	info := &bridge.CallInfo{Source: 7, Alias: "Engine 4"}
	checkpoint, _ := rtp.Checkpoint{Reached: bridge.Position{Talk: 9, Frame: 1}}.AppendBinary(nil)
	for _, message := range []writer{
		w.start(kindTalk).number(9).number(0).text("in0-0").text("pcmu").number(1).number(1).flags().number(0),
		w.start(kindInfo).number(9).number(500).info(info),
		w.start(kindFrame).number(9).number(0).number(0).bytes(codec.PCMU.Silence()),
		w.start(kindAlias).number(9).number(8).number(3),
		w.start(kindFloor).number(0).number(9).text("in0-0").info(info).number(0).flags(true),
		append(w.start(kindCheckpoint).number(0).text("rtp"), checkpoint...),
		w.start(kindSent).number(0).text("out").number(9).number(1),
		w.start(kindRequest).number(0).text("rtp").text("192.0.2.9:5005").bytes([]byte{0x81, 205, 0, 3, 15: 1}),
		w.start(kindProceed).number(0).number(9),
		w.start(kindRevoke).number(0).number(9),
		w.start(kindEnd).number(9).number(0),
		w.start(kindRack).flags(true),
		w.start(kindLink).text("rack1").text("rack2").flags(true, true).text("rack1"),
		w.start(kindFollow).number(0).flags(true, true),
		w.start(kindFollowed).number(0),
		w.start(kindQueue).number(0).number(1),
		w.start(kindCutOff).number(0).number(9),
		w.start(kindMissed).number(0).number(9).text("unit:7"),
		w.start(kindModule).text("out0-0").number(1).flags(true).number(1).text(""),
		w.start(kindClaim).number(0).text("out").text("out0-0"),
		w.start(kindDrain).text("out0-1").flags(false),
		w.start(kindTalk).number(9).number(0).text("in0-0").text("pcmu").number(1).number(1).flags().number(0).number(310001).number(18),
		w.start(kindFrame).number(9).number(1).number(0).bytes(codec.PCMU.Silence()).quality(bridge.Quality{BitErrors: 1, BitsChecked: 47, RSSI: -90}),
		w.start(kindSteer).number(0).text("out").text("out0-0").number(30000),
		w.start(kindLogins).text("in0-0").flags(true, true).bytes(w.text("login")),
	} {
		all = append(all, message)
	}
	return all
}

// ModuleIsWaiting and Speaks say what a rack does, with the name as it is given.
func (n *Node) ModuleIsWaiting(name, reason string) {
	n.Say(writer{}.start(kindModule).bytes([]byte(name)).number(uint64(Waiting)).flags(false).number(0).text(reason))
}

func (n *Node) Speaks(member string, frame []byte) {
	n.Say(writer{}.start(kindTalk).number(9).number(0).bytes([]byte(member)).text("pcmu").number(1).number(1).flags().number(0))
	n.Say(writer{}.start(kindInfo).number(9).number(500).info(&bridge.CallInfo{}))
	n.Say(writer{}.start(kindFrame).number(9).number(0).number(0).bytes(frame))
	n.Say(writer{}.start(kindEnd).number(9).number(0))
}

// SayItIsOlder describes the rack as the first release does.
func (n *Node) SayItIsOlder() { n.Say(writer{}.start(kindRack).flags(true, false)) }

// SaySteer steers a leg of talk group 0 on the other racks alone.
func (n *Node) SaySteer(leg, module string, hold time.Duration) {
	n.Say(steerMessage(legKey{0, leg}, module, hold))
}

// SayItLacks says that no peer of a module is sent a leg of talk group 0.
func (n *Node) SayItLacks(leg, module string) {
	n.Say(writer{}.start(kindLack).number(0).text(leg).text(module).flags(true))
}
