package demo

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/cmd/roipd/internal/replay"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/transcode"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/ipsc"
	"github.com/roipd/roipd/rack"
	"github.com/roipd/roipd/rack/api"
)

const (
	ipscKey    = "1a2b3c"
	mototrboID = 999301
)

const mototrboTemplate = `# The MOTOTRBO site of "roipd demo". A repeater is a peer of module trbo, with the password for its key.
version: 1
racks:
  - name: shop
    http: %d
    modules:
      - {name: trbo, type: ipsc-master, listen: %d, id: 999001, password: "` + ipscKey + `"}
      - {name: hill, type: dmr-master, listen: %d, password: ` + password + `}
talkgroups:
  - id: 3300
    name: Fleet
    radio:
      - {modules: [trbo], tg: 9, slot: 2}
      - {modules: [hill], tg: 91, slot: 1}
`

// A shop is a rack with a MOTOTRBO repeater and a Homebrew one.
type shop struct {
	mototrbo, homebrew *replay.Station
	// onAir hears what the MOTOTRBO repeater is sent.
	onAir *ear
	// texts has those that the MOTOTRBO repeater is sent.
	texts  chan direct.Message
	client api.Client
}

func (d *demo) mototrbo() error {
	s, err := d.startShop()
	if err != nil {
		return err
	}
	_, err = s.homebrew.Speak(d.ctx, open(fieldSpeech), codec.L16, lmr.Address{TalkGroup: dmrGroup, Slot: 1}, bridge.CallInfo{Source: 3100104})
	if err != nil {
		return err
	}
	err = d.result(s.onAir, fieldSpeech, "9-homebrew-to-mototrbo.wav", Step{
		What: "Homebrew to MOTOTRBO: the radio's own frames, signed and sent by IP Site Connect",
	})
	if err != nil {
		return err
	}
	return d.text(s)
}

func (d *demo) text(s *shop) error {
	const words, patience = "Road closed at Elm Street", 20 * time.Second
	if _, err := s.client.SendMessage(d.ctx, api.MessageDraft{TalkGroup: 3300, Text: words}); err != nil {
		return err
	}
	select {
	case m := <-s.texts:
		d.report(Step{What: fmt.Sprintf("The dispatcher's text has waited for the end of that call, and reached the MOTOTRBO repeater on group %d: %q", m.Destination, m.Text)})
		return nil
	case <-time.After(patience):
		return errors.New("the text has not reached the MOTOTRBO repeater")
	case <-d.ctx.Done():
		return d.ctx.Err()
	}
}

func (d *demo) startShop() (*shop, error) {
	p, err := freePorts()
	if err != nil {
		return nil, err
	}
	path, ipscPort := filepath.Join(d.folder, "mototrbo.yaml"), p.reflector
	if err := os.WriteFile(path, fmt.Appendf(nil, mototrboTemplate, p.http, ipscPort, p.master), 0o666); err != nil {
		return nil, err
	}
	site, err := configs.Load(path)
	if err != nil {
		return nil, err
	}
	r, err := rack.Start(site, rack.Options{Log: d.log, Version: "demo"})
	if err != nil {
		return nil, err
	}
	s := &shop{onAir: newEar(), texts: make(chan direct.Message, 1)}
	air := bridge.NewGroup(bridge.GroupOptions{Codecs: transcode.Software{}, NewAlarm: link.NewAlarm})
	air.Join(bridge.MemberOptions{NoCatchUp: true}).Listen(s.onAir, time.Now())
	transmitter := air.Join(bridge.MemberOptions{})
	d.closers = append(d.closers, r.Close, func() { air.Close(time.Now()) })

	if s.client, err = rack.Local(&site.Racks[0]); err != nil {
		return nil, err
	}
	heard := ipsc.MasterDriver.Protocol.NewTap(func(lmr.Address, bool) *bridge.Member { return transmitter })
	if tap, ok := heard.(direct.Tap); ok {
		tap.TapMessages(func(m direct.Message, _ lmr.Slot, _ time.Time) {
			select {
			case s.texts <- m:
			default: // the demo sends only one
			}
		})
	}
	s.mototrbo, err = replay.Dial(d.ctx, replay.Target{
		Type: configs.ModuleType(ipsc.MasterDriver.Type), Address: loopback(ipscPort).String(), Password: ipscKey, ID: mototrboID, Log: d.log,
		Heard: heard,
	})
	if err != nil {
		return nil, err
	}
	d.closers = append(d.closers, s.mototrbo.Close)
	d.report(Step{What: fmt.Sprintf("\nMOTOTRBO repeater %d has registered on UDP port %d, from %s.", mototrboID, ipscPort, path)})

	s.homebrew, err = replay.Dial(d.ctx, replay.Target{Type: configs.DMRMaster, Address: loopback(p.master).String(), Password: password, Log: d.log})
	if err != nil {
		return nil, err
	}
	d.closers = append(d.closers, s.homebrew.Close)
	return s, nil
}
