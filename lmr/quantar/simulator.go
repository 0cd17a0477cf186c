package quantar

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/roipd/roipd/lmr"
)

const (
	// simulatedSite is the highest there is, and so unlikely to be a real station's.
	simulatedSite            = 127
	simulatedGroup stunGroup = 1
	redialTime               = time.Second
)

// A simulator stands in for a station and its router, to play calls into our own module.
type simulator struct {
	*module
	hangUp context.CancelFunc
	done   chan struct{}
}

func dial(ctx context.Context, target lmr.Target) (lmr.FarEnd, error) {
	conn, err := target.Connect(ctx)
	if err != nil {
		return lmr.FarEnd{}, err
	}
	ctx, hangUp := context.WithCancel(ctx)
	s := &simulator{module: newModule(lmr.Setup{Env: target.Env}, stationRole{}), hangUp: hangUp, done: make(chan struct{})}
	go s.run(ctx, conn, target)
	return lmr.FarEnd{Module: s}, nil
}

// run connects again whenever the tunnel closes, as a router does.
func (s *simulator) run(ctx context.Context, conn net.Conn, target lmr.Target) {
	defer close(s.done)
	for err := error(nil); ; conn, err = target.Connect(ctx) {
		if err == nil {
			t := newTunnel(s.module, conn)
			s.serve(t, func() { t.station(simulatedGroup, time.Now()).out.sendNow(headSABM, nil) })
			t.hangUp()
		}
		if target.Failed != nil && ctx.Err() == nil {
			target.Failed(errors.New("the rack has closed the tunnel; does it allow this host?"))
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(redialTime):
		}
	}
}

func (s *simulator) Close() {
	s.hangUp()
	s.module.Close()
	<-s.done
}

// stationRole is a Quantar's part in setting the link up.
type stationRole struct{}

func (stationRole) timing() (keepalive, life time.Duration) {
	return stationKeepalive, stationKeepalive
}

func (stationRole) answer(s *station, kind frameKind, data []byte, now time.Time) {
	switch kind {
	case frameSABM:
		s.out.sendNow(headUA, nil)
	case frameUA:
		s.sendXID(simulatedSite, aQuantar)
	case frameXID:
		s.link(siteOf(data), now)
	}
}
