package demo

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/roipd/roipd/bridge/client"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack"
)

const fourWireTemplate = `# The 4-wire port of "roipd demo". For a real radio, put in the lines that "roipd devices" prints.
version: 1
racks:
  - name: shop
    http: %d
    modules:
      - name: donor
        type: fourwire
        audio: {input: "wav:radio-speaker.wav"}
        cor: {type: vox}
talkgroups:
  - id: 3200
    name: Analog
    radio:
      - {modules: [donor]}
    rtp:
      - {listen: %d, send: "%s"}
`

// fourWire has a rack of its own, since a port plays its WAV as soon as it starts.
func (d *demo) fourWire() error {
	p, err := freePorts()
	if err != nil {
		return err
	}
	console, err := d.listen(client.Options{Exact: true}, false)
	if err != nil {
		return err
	}
	path := filepath.Join(d.folder, "four-wire.yaml")
	if err := errors.Join(
		os.WriteFile(path, fmt.Appendf(nil, fourWireTemplate, p.http, p.console, console.Addr()), 0o666),
		os.WriteFile(filepath.Join(d.folder, "radio-speaker.wav"), fieldSpeech, 0o666),
	); err != nil {
		return err
	}
	site, err := configs.Load(path)
	if err != nil {
		return err
	}
	r, err := rack.Start(site, rack.Options{Log: d.log, Version: "demo"})
	if err != nil {
		return err
	}
	defer r.Close()
	return d.result(console.ear, fieldSpeech, "6-four-wire-to-rtp.wav", Step{
		What: "4-wire to RTP: a WAV stands in for a radio's speaker, and VOX opens the call", Note: "the config is " + path,
	})
}
