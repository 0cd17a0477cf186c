//go:build linux

package bench

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"time"
)

// On a busy machine Janus 1.1.2 often exits as it starts, having found no transport.
const janusTries = 10

// Janus is the AudioBridge of the janus on the path, with a room for each call and plain RTP participants.
type Janus struct{}

func (Janus) String() string { return "janus" }

func (Janus) Start(ctx context.Context, setup *Setup) (*Site, error) {
	if err := cmp.Or(setup.wantPlainRTP(), wantIsolation(), configureJanus(setup.Folder)); err != nil {
		return nil, err
	}
	api := &janusClient{}
	janus, err := api.launch(ctx, setup)
	for try := 1; err != nil && ctx.Err() == nil && try < janusTries; try++ {
		janus, err = api.launch(ctx, setup)
	}
	if err != nil {
		return nil, err
	}
	// Closing the connection would end the session.
	site := &Site{Process: janus.Process, Stop: func() error { return errors.Join(janus.stop(), api.conn.Close()) }}
	api.session = api.ask(janusRequest{Janus: "create"}).Data.ID
	for call, ears := range setup.Ears {
		room := int(TalkGroup(call))
		api.tell(janusBody{Request: "create", Room: room, SamplingRate: 8000, AllowRTP: true})
		api.err = cmp.Or(api.err, ctx.Err())
		site.Talk, site.Greet = append(site.Talk, api.join(room, setup.Mouths[call])), append(site.Greet, nil)
		for _, ear := range ears {
			site.Greet[call] = append(site.Greet[call], api.join(room, ear))
		}
	}
	if api.err != nil {
		_ = site.Stop() // the first error says more
		return nil, api.err
	}
	return site, nil
}

// configureJanus leaves out all plugins and transports but two, and names no STUN server.
func configureJanus(folder string) (err error) {
	for kind, library := range map[string]string{"plugins": "libjanus_audiobridge.so", "transports": "libjanus_pfunix.so", "none": ""} {
		err = cmp.Or(err, os.Mkdir(filepath.Join(folder, kind), 0o700))
		if library == "" {
			continue
		}
		var found []string
		for _, root := range []string{"/usr/lib/*", "/usr/lib*", "/usr/local/lib", "/opt/janus/lib"} {
			more, _ := filepath.Glob(filepath.Join(root, "janus", kind, library)) // the patterns are well formed
			found = append(found, more...)
		}
		if len(found) == 0 {
			return fmt.Errorf("%s is not installed", library)
		}
		err = cmp.Or(err, os.Symlink(found[0], filepath.Join(folder, kind, library)))
	}
	for name, text := range map[string]string{
		"janus.jcfg": fmt.Sprintf(`general: { configs_folder=%q; plugins_folder=%q; transports_folder=%q; events_folder=%[4]q;
			loggers_folder=%[4]q; interface="127.0.0.1"; debug_level=3; session_timeout=0 }
			nat: { ice_enforce_list="lo"; ignore_mdns=true }`, folder, folder+"/plugins", folder+"/transports", folder+"/none"),
		"janus.plugin.audiobridge.jcfg": fmt.Sprintf(`general: { local_ip="127.0.0.1"; rtp_port_range="%d-%d" }`, firstMediaPort, lastMediaPort),
		"janus.transport.pfunix.jcfg": fmt.Sprintf(`general: { enabled=true; json="compact"; path=%q; type="SOCK_SEQPACKET" }
			admin: { admin_enabled=false }`, folder+"/api"),
	} {
		err = cmp.Or(err, os.WriteFile(filepath.Join(folder, name), []byte(text+"\n"), 0o600))
	}
	return err
}

type janusRequest struct {
	Janus       string    `json:"janus"`
	Transaction string    `json:"transaction"`
	Session     uint64    `json:"session_id,omitempty"`
	Handle      uint64    `json:"handle_id,omitempty"`
	Plugin      string    `json:"plugin,omitempty"`
	Body        janusBody `json:"body,omitzero"`
}

type janusBody struct {
	Request      string   `json:"request"`
	Room         int      `json:"room"`
	SamplingRate int      `json:"sampling_rate,omitempty"`
	AllowRTP     bool     `json:"allow_rtp_participants,omitempty"`
	Codec        string   `json:"codec,omitempty"`
	RTP          janusRTP `json:"rtp,omitzero"`
}

type janusRTP struct {
	IP          string `json:"ip"`
	Port        uint16 `json:"port"`
	PayloadType int    `json:"payload_type"`
}

type janusAnswer struct {
	Janus, Transaction string
	Data               struct{ ID uint64 }
	PluginData         struct {
		Data struct {
			Error string
			RTP   janusRTP
		}
	}
}

// janusClient speaks Janus's API. After an error it does nothing.
type janusClient struct {
	conn    net.Conn
	session uint64
	asked   int
	err     error
}

// launch starts Janus, and connects to it.
func (c *janusClient) launch(ctx context.Context, setup *Setup) (*child, error) {
	janus, err := startChild(setup.Cores, "", "janus", "-F", setup.Folder, "-C", filepath.Join(setup.Folder, "janus.jcfg"))
	if err != nil {
		return nil, err
	}
	if err := janus.await(ctx, func() bool {
		c.conn, c.err = net.Dial("unixpacket", filepath.Join(setup.Folder, "api"))
		return c.err == nil
	}); err != nil {
		_ = janus.stop() // the first error says more
		return nil, err
	}
	return janus, nil
}

// join returns the port that the participant sends to.
func (c *janusClient) join(room int, from netip.AddrPort) netip.AddrPort {
	answer := c.tell(janusBody{Request: "join", Room: room, Codec: "pcmu", RTP: janusRTP{IP: from.Addr().String(), Port: from.Port()}})
	return netip.AddrPortFrom(loopback, answer.PluginData.Data.RTP.Port)
}

// tell sends a message through a new handle.
func (c *janusClient) tell(body janusBody) janusAnswer {
	handle := c.ask(janusRequest{Janus: "attach", Plugin: "janus.plugin.audiobridge"}).Data.ID
	return c.ask(janusRequest{Janus: "message", Handle: handle, Body: body})
}

func (c *janusClient) ask(request janusRequest) janusAnswer {
	c.asked++
	request.Session, request.Transaction = c.session, fmt.Sprint(c.asked)
	c.err = cmp.Or(c.err, c.conn.SetDeadline(time.Now().Add(stopLimit)))
	if c.err == nil {
		c.err = json.NewEncoder(c.conn).Encode(request)
	}
	for text := make([]byte, 1<<18); c.err == nil; {
		var answer janusAnswer
		size, err := c.conn.Read(text)
		switch c.err = cmp.Or(err, json.Unmarshal(text[:size], &answer)); {
		case answer.Transaction != request.Transaction || answer.Janus == "ack":
		case answer.Janus == "error" || answer.PluginData.Data.Error != "":
			c.err = fmt.Errorf("it answers %q with %s", request.Janus, text[:size])
		default:
			return answer
		}
	}
	return janusAnswer{}
}
