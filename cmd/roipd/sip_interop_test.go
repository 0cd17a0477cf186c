//go:build interop

package main

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
)

const phoneSite = `version: 1
racks:
  - name: north
    http: $http
    sip: {listen: $sip, %s}
    modules: [{name: hill, type: dmr-master, listen: $dmr, password: pw}]
    %s
talkgroups:
  - id: 3100
    sip: {catch_up: false, vox_hang: 1500ms, %s}
    radio: [{modules: hill, tg: 91, catch_up: false}]
    rtp: [{listen: $in, timeout: 10s, send: $ear, catch_up: false}, {send: $thin, codec: ambe, catch_up: false}]
accounts:
`

// A baresip is one that has registered, and takes commands.
type baresip struct {
	*process
	folder  string
	control net.Conn
}

func silence(frames int) []byte { return make([]byte, frames*codec.L16.FrameSize()) }

// startBaresip makes a phone whose microphone says something once a call is up, and then nothing for a minute.
func startBaresip(t *testing.T, s *testSite, account string, said recording, config string) *baresip {
	t.Helper()
	b := &baresip{folder: t.TempDir()}
	microphone := recording{codec.L16, append(append(silence(25), said.data...), silence(3000)...)}
	for name, text := range map[string]string{"accounts": account + "\n", "config": fmt.Sprintf(`sip_listen 127.0.0.1:$phone
net_interface 127.0.0.1
dns_server 127.0.0.1:$dns
rtp_ports $media-%d
audio_source aufile,%s
ausrc_srate 8000
ausrc_channels 1
snd_path %s
ctrl_tcp_listen 127.0.0.1:$control
module_path /usr/lib/baresip/modules
module g711.so
module opus.so
module aufile.so
module srtp.so
module sndfile.so
module_tmp account.so
module_app menu.so
module_app ctrl_tcp.so
%s
`, s.port("media")+1, microphone.file(t), b.folder, config)} {
		check(t, os.WriteFile(filepath.Join(b.folder, name), []byte(s.expand(text)), 0o600))
	}
	b.process = launch{program: "baresip"}.start(t, "-4", "-s", "-f", b.folder)
	t.Cleanup(func() {
		if t.Failed() {
			trace := b.stdout.String()
			t.Log(trace[max(len(trace)-6000, 0):])
		}
	})
	b.await("its control port", func() bool {
		b.control, _ = net.Dial("tcp", s.address("control")) // nil until it listens
		return b.control != nil
	})
	t.Cleanup(func() { _ = b.control.Close() })
	return b
}

func (b *baresip) do(command, parameters string) {
	b.tb.Helper()
	text := fmt.Sprintf(`{"command":%q,"params":%q}`, command, parameters)
	_, err := fmt.Fprintf(b.control, "%d:%s,", len(text), text)
	check(b.tb, err)
}

// heard ends the phone, and returns the file of what it has played.
func (b *baresip) heard() string {
	b.tb.Helper()
	b.signal(syscall.SIGTERM)
	b.wait()
	files, _ := filepath.Glob(filepath.Join(b.folder, "*-dec.wav")) // the pattern is good
	if len(files) != 1 {
		b.tb.Fatalf("baresip has recorded %q", files)
	}
	return files[0]
}

func registered(state api.SIP) bool { return len(state.Phones) == 1 }

func TestInteropBaresipTalksToARepeaterAndHearsIt(t *testing.T) {
	t.Parallel()
	reference(t, "tools/stoi")
	r := startRack(t, fmt.Sprintf(phoneSite, "require_srtp: true", "", "")+sipAccount("desk", "role: dispatcher, radio_id: 3100007"))
	said, answer, repeater := speech(t, 150), readVoice(t, fieldWAV).part(0, 150), r.repeater("dmr", 1)
	phone := startBaresip(t, r.testSite, `<sip:desk@127.0.0.1:$sip>;auth_pass=`+strconv.Quote(sipPassword)+`;regint=60;audio_codecs=PCMU;mediaenc=srtp-mand`, said, "")
	thin := r.farEnd("thin")
	r.awaitSIP("north", "the registration", registered)
	phone.do("dial", "3100")
	onAir := repeater.awaitEnds(1)
	wantOneCall(t, onAir, callIdentity{Protocol: "dmr", Source: 3100007, Destination: 91, Slot: 1, Alias: "desk"})
	// These are the very frames that the repeater got, less the filler that a busy machine may have put between them.
	frames := recording{codec.AMBE, payloads(thin.awaitVoice(radioVoice(onAir)))}
	wantSTOI(t, "baresip to the repeater", said.file(t), frames.as(t, codec.L16).file(t), 0.85)

	r.replay(answer.file(t), "hill").succeed()
	call := r.awaitSIP("north", "baresip's report", func(state api.SIP) bool {
		return len(state.Calls) == 1 && state.Calls[0].Quality.RoundTrip.Long.Readings > 0
	}).Calls[0]
	if !call.SRTP || call.Codec != "pcmu" || call.Quality.MOS.Long.Readings == 0 {
		t.Errorf("the call is %+v", call)
	}
	r.wantMetric(0, "roipd_packets_dropped_total", "reason=unauthenticated")
	wantSTOI(t, "the repeater to baresip", answer.file(t), phone.heard(), 0.85)
	r.awaitSIP("north", "baresip to leave", func(state api.SIP) bool { return len(state.Calls)+len(state.Phones) == 0 })
	r.awaitAudited("north", `"action":"login"`, `"by":"desk"`)
}

func TestInteropBaresipKeysByDTMFAndHolds(t *testing.T) {
	t.Parallel()
	certificate, key := sipCertificate(t)
	for transport, c := range map[string]struct{ port, account, codec string }{
		"tcp": {"$sip", "audio_codecs=PCMA", "pcma"},
		"tls": {"$tls", "audio_codecs=opus/48000/2;mediaenc=srtp", "opus"},
	} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			// The rack is watched through its log, since with a certificate its HTTP port is under TLS too.
			site := newSite(t, fmt.Sprintf(phoneSite, "listen_tls: $tls", fmt.Sprintf("tls: {certificate: %q, key: %q}", certificate, key), "ptt: dtmf")+sipAccount("desk", "role: dispatcher"))
			rack, ear := startRoipd(t, "run", "-c", site.path), site.farEnd("ear")
			rack.awaitLog("rack ready")
			phone := startBaresip(t, site, fmt.Sprintf(`<sip:desk@127.0.0.1:%s;transport=%s>;auth_pass=%q;regint=0;%s`, c.port, transport, sipPassword, c.account),
				speech(t, 3000), "sip_cafile "+certificate)
			phone.do("dial", "3100")
			rack.awaitLog("SIP call connected")
			phone.await("the call", func() bool { return strings.Contains(phone.stdout.String(), "Call established") })
			if len(ear.datagrams()) > 0 {
				t.Error("it is heard before it has keyed")
			}
			logged := func(text string) int { return strings.Count(rack.stderr.String(), text) }
			keyUp := func() {
				before := logged("call started")
				phone.do("sndcode", "*")
				rack.await("a call to start", func() bool { return logged("call started") > before })
			}
			isQuiet := func() bool { return logged("reason=released") == logged("call started") }
			keyUp()
			if level := (recording{codec.PCMU, payloads(ear.packets(75))}).samples(t); dot(level, level)/float64(len(level)) < 1e5 {
				t.Error("what is heard is not speech")
			}
			phone.do("sndcode", "#")
			rack.await("it to unkey", isQuiet)
			keyUp()
			for i, command := range []string{"hold", "resume"} {
				phone.do(command, "")
				phone.await("the answer to its "+command, func() bool { return strings.Count(phone.stdout.String(), "\nACK sip:") >= 3+i })
				rack.await("it to unkey", isQuiet)
			}
			keyUp()
			rack.signal(syscall.SIGTERM)
			rack.succeed()
			phone.await("the BYE", func() bool { return strings.Contains(phone.stdout.String(), "BYE sip:") })
			if trace := strings.ToLower(phone.stdout.String()); !strings.Contains(trace, "set audio encoder: "+c.codec) || transport == "tls" && !strings.Contains(trace, "srtp is enabled") {
				t.Error("the call was not as it was offered")
			}
		})
	}
}

func TestInteropTheRackCallsBaresip(t *testing.T) {
	t.Parallel()
	site := newSite(t, fmt.Sprintf(phoneSite, "", "", `links: [{name: far, to: "sip:b@127.0.0.1:$phone;transport=tcp", srtp: true}]`))
	r, ear, said := site.run(rackLaunch{}), site.farEnd("ear"), speech(t, 75)
	r.awaitMetric(1, "roipd_alarms", "kind=sip_down")
	phone := startBaresip(t, site, `<sip:b@127.0.0.1:$phone;transport=tcp>;regint=0;audio_codecs=PCMU;mediaenc=srtp-mand;answermode=auto`, said, "")
	r.awaitMetric(1, "roipd_sip_link_up")
	r.awaitMetric(1, "roipd_calls_ended_total")
	if heard := len(ear.packets(1)); heard < said.frames()*3/4 {
		t.Errorf("heard %d frames of %d", heard, said.frames())
	}
	said = readVoice(t, fieldWAV).part(0, 75)
	site.sayRTP("in", said.as(t, codec.PCMU))
	r.awaitMetric(2, "roipd_calls_ended_total")
	wantSpeech(t, said.part(0, 70), readVoice(t, phone.heard()).part(0, 70))
	r.awaitSIP("north", "the link to fail", func(state api.SIP) bool { return state.Links[0].State == "down" })
}

func TestInteropSIPpHolds200Calls(t *testing.T) {
	const calls = 200
	r := startRack(t, fmt.Sprintf(phoneSite, "peers: [{name: load, allow: 127.0.0.1, role: dispatcher}]", "", ""))
	stock := launch{program: "sipp"}.start(t, "-sd", "uac")
	stock.wait()
	// Each call sends silence all the time, as a phone does.
	scenario := strings.Replace(stock.stdout.String(), "<pause/>", fmt.Sprintf(`<nop><action><exec rtp_stream="%s,-1,0"/></action></nop><pause/>`,
		writeFile(t, "silence.ul", recording{codec.L16, silence(50)}.as(t, codec.PCMU).data)), 1)
	sipp := launch{program: "sipp"}.start(t, strings.Fields(r.expand(fmt.Sprintf(
		"127.0.0.1:$sip -sf %s -s 3100 -i 127.0.0.1 -p $own -bind_local -mi 127.0.0.1 -mp %d -ci 127.0.0.1 -cp $control -r 400 -l %[3]d -m %[3]d -d 8000 -nostdin -timeout 35s -timeout_error",
		writeFile(t, "uac.xml", []byte(scenario)), twoFreePairs(t), calls)))...)
	r.awaitMetric(calls, "roipd_sip_calls")
	r.sayRTP("in", speech(t, 100).as(t, codec.PCMU))
	report := sipp.succeed()
	if done, failed := submatch(`Successful call.*\| +(\d+)`, report), submatch(`Failed call.*\| +(\d+)`, report); done != strconv.Itoa(calls) || failed != "0" {
		t.Errorf("%s calls succeeded and %s failed:\n%s", done, failed, report)
	}
	r.awaitSIP("north", "the calls to end", sipCalls(0))
	t.Logf("%v frames out, %.2f s of CPU, %.0f MB", r.metric("roipd_frames_out_total"), r.metric("process_cpu_seconds_total"), r.metric("process_resident_memory_bytes")/1e6)
	if r.metric("roipd_frames_out_total") < 10*calls {
		t.Error("the calls have not heard the talk group")
	}
	r.stop()
}

// twoFreePairs returns the first of four ports, which SIPp takes for audio and video.
func twoFreePairs(t *testing.T) int {
	for first := freePort(t); ; {
		next := freePort(t)
		if next == first+2 {
			return first
		}
		first = next
	}
}
