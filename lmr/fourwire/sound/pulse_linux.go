package sound

import (
	"errors"
	"fmt"
	"net"
	"strings"
	"sync/atomic"

	"github.com/jfreymuth/pulse/proto"
)

// A serverWatch notices that the sink or source behind a pulse:NAME device has been removed. ALSA does not:
// PulseAudio moves the stream to another device, and that may be another radio. The nil watch notices nothing.
type serverWatch struct {
	conn  net.Conn
	index atomic.Uint32
	gone  atomic.Bool
	err   error
}

func watchServer(config Config) (*serverWatch, error) {
	name, isPulse := strings.CutPrefix(config.Device, "pulse:")
	if !isPulse {
		return nil, nil
	}
	client, conn, err := proto.Connect("")
	if err != nil {
		return nil, nil //nolint:nilerr // ALSA may know another way to the server, and says so if it does not
	}
	w := &serverWatch{conn: conn, err: fmt.Errorf(
		"sound device %s is not on the sound server; plug it in, or choose one that pactl list short shows", config.Device)}
	w.index.Store(proto.Undefined)
	client.Callback = func(message any) {
		event, ok := message.(*proto.SubscribeEvent)
		if ok && event.Event.GetType() == proto.EventRemove && event.Index == w.index.Load() {
			if w.gone.Store(true); config.Lost != nil {
				config.Lost(w.err)
			}
		}
	}
	index, err := subscribe(client, strings.TrimPrefix(name, "DEVICE="), config.Capture)
	if err == nil {
		w.index.Store(index)
		return w, nil
	}
	if w.close(); errors.Is(err, proto.ErrNoSuchEntity) {
		return nil, w.err
	}
	return nil, fmt.Errorf("sound device %s: %w; check the sound server", config.Device, err)
}

// subscribe asks for news of all sinks or all sources, and returns the number of the named one.
func subscribe(client *proto.Client, name string, capture bool) (uint32, error) {
	var (
		sink    proto.GetSinkInfoReply
		source  proto.GetSourceInfoReply
		mask                      = proto.SubscriptionMaskSink
		request proto.RequestArgs = &proto.GetSinkInfo{SinkIndex: proto.Undefined, SinkName: name}
		reply   proto.Reply       = &sink
	)
	if capture {
		mask, reply = proto.SubscriptionMaskSource, &source
		request = &proto.GetSourceInfo{SourceIndex: proto.Undefined, SourceName: name}
	}
	if err := client.Request(&proto.Subscribe{Mask: mask}, nil); err != nil {
		return 0, err
	}
	if err := client.Request(request, reply); err != nil {
		return 0, err
	}
	return max(sink.SinkIndex, source.SourceIndex), nil
}

func (w *serverWatch) loss() error {
	if w == nil || !w.gone.Load() {
		return nil
	}
	return w.err
}

func (w *serverWatch) close() {
	if w != nil {
		_ = w.conn.Close() // nothing is left to send
	}
}
