package configsync

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/internal/revision"
	"github.com/roipd/roipd/rack/internal/shared"
	"github.com/roipd/roipd/rack/internal/trunk"
)

const (
	// Offers that find the queue full are made again at the next exchange.
	maxOffers = 4
	// watchTime is how often a report with an alarm is made again, since nothing gives notice when its cause has gone.
	watchTime = time.Second
)

// An offer is another rack's revision, with its text.
type offer struct {
	revision revision.Revision
	text     []byte
}

// heard takes another rack's report. It does not block.
func (s *Service) heard(rack string, other shared.ConfigReport, text []byte) {
	if len(text) > 0 && other.Revision.Is(text) {
		select {
		case s.offers <- offer{other.Revision, text}:
		default:
		}
		return
	}
	s.agree(other.Revision)
	current, _ := s.file.Current()
	if !current.Beats(other.Revision) || current.Digest == other.Revision.Digest || current.Digest == other.Refused {
		return
	}
	if _, isBusy := s.offering.LoadOrStore(rack, true); !isBusy {
		go func() {
			defer s.offering.Delete(rack)
			s.offer(rack)
		}()
	}
}

// agree takes another rack's number for the text that runs here too.
func (s *Service) agree(other revision.Revision) {
	if s.file.Agree(other) {
		s.save.Soon()
		go s.publishBetweenChanges()
	}
}

func (s *Service) offer(rack string) {
	own := *s.options.Table.Configs.Get(s.rack).Value
	current, text := s.file.Current()
	own.Revision = current
	if err := s.options.Table.OfferConfig(rack, own, text); err != nil && !errors.Is(err, trunk.ErrUnreachable) {
		s.options.Log.Warn("the config has not reached a rack; it is sent again", "rack", rack, "bytes", len(text), "error", err)
	}
}

// offerToAll returns what waits until every rack has the revision, or has been found to be away.
func (s *Service) offerToAll() (wait func()) {
	var sends sync.WaitGroup
	for _, rack := range s.options.Link.Others() {
		sends.Go(func() { s.offer(rack) })
	}
	return sends.Wait
}

func (s *Service) followOthers() {
	watch := time.NewTicker(watchTime)
	defer watch.Stop()
	for {
		select {
		case <-s.stop:
			return
		case o := <-s.offers:
			s.consider(o.revision, o.text)
		case <-watch.C:
			if len(s.options.Table.Configs.Get(s.rack).Value.Alarms) > 0 || s.save.Err() != nil {
				s.publishBetweenChanges()
			}
		}
	}
}

// publishBetweenChanges waits for a change to end, so that a revision is shown only once it is in effect.
func (s *Service) publishBetweenChanges() {
	defer s.takeTurn()()
	s.publish()
}

// consider runs another rack's revision if it beats this rack's.
func (s *Service) consider(next revision.Revision, text []byte) {
	defer s.takeTurn()()
	defer s.publish()
	current, _ := s.file.Current()
	if !next.Beats(current) || next.Digest == current.Digest {
		s.agree(next)
		return
	}
	site, err := configs.Parse(s.path, text)
	var config *configs.Rack
	if err == nil {
		config, err = site.Rack(s.rack)
	}
	var kept []string
	refused := next.Digest
	if err == nil {
		kept, err = s.file.Preserve(next)
		refused = "" // if the disk is the trouble, the next offer may find it mended
	}
	if err != nil {
		s.setTrouble(refused, fmt.Sprintf("rack %s cannot take revision %d, and runs %d: %v", s.rack, next.Number, current.Number, err))
		return
	}
	for _, path := range kept {
		s.options.Log.Error("the config was edited here and on another rack, whose revision wins; this rack's is kept", "file", path)
	}
	s.file.Adopt(next, text)
	_ = s.save.Now() // it is tried again
	s.setFileTrouble("")
	// A port that is taken here must not keep the rest, such as an account's removal, from this rack.
	if err := errors.Join(s.options.Runner.MoveHTTP(config), s.run(s.newPlan(site, config))); err != nil {
		s.runsInPart(err)
	} else {
		s.setTrouble("", "")
	}
	s.publish() // before the log line, which scripts wait for
	s.options.Log.Info("config revision taken from another rack", "revision", next.Number, "from", next.Rack)
}
