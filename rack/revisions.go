package rack

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/revision"
	"github.com/roipd/roipd/rack/internal/store"
)

const (
	// newsVersion is that of the JSON which racks exchange through memberlist.
	newsVersion = 1
	// Offers that find the queue full are made again at the next exchange.
	maxOffers = 4
	maxAlarms = 16
)

// news is what a rack tells the others about its config, emergencies and patches.
type news struct {
	Version  int               `json:"version"`
	Rack     string            `json:"rack"`
	Revision revision.Revision `json:"revision"`
	// Refused is a revision that the rack cannot run, and need not be sent again.
	Refused revision.Digest `json:"refused,omitempty"`
	Alarms  []api.Alarm     `json:"alarms,omitempty"`
	// Text is set in an offer.
	Text     string        `json:"text,omitempty"`
	Dispatch dispatchState `json:"dispatch"`
}

// revisions keeps a rack's config file the same as the other racks'. It is the rack's gossip.Handler.
type revisions struct {
	rack    *Rack
	log     *slog.Logger
	file    *revision.File
	save    *store.Job
	offers  chan news
	stop    chan struct{}
	running sync.WaitGroup

	mu      sync.Mutex
	heard   map[string]news // by rack; it has a key for each other rack of the site
	sending map[string]bool
	// pushing has the racks that news is on its way to, and says whether there is newer.
	pushing map[string]bool
	pushed  *sync.Cond
	refused revision.Digest
	// trouble concerns a revision, and fileTrouble this rack's own file.
	trouble, fileTrouble string
}

func newRevisions(r *Rack, site *configs.Site) *revisions {
	v := &revisions{rack: r, log: r.log, offers: make(chan news, maxOffers), stop: make(chan struct{}), sending: map[string]bool{}}
	v.pushing, v.pushed = map[string]bool{}, sync.NewCond(&v.mu)
	path, text := site.Source()
	var err error
	if v.file, err = revision.Open(string(r.name), path, r.folder, text, time.Now()); err != nil {
		v.log.Warn("the config's revision number cannot be read", "error", err)
	}
	v.save = r.state.Job("the config's revision", 0, v.file.Save)
	return v
}

func (v *revisions) agree(other revision.Revision) {
	if v.file.Agree(other) {
		v.save.Soon()
	}
}

func (v *revisions) setRacks(peers []string) {
	v.mu.Lock()
	defer v.mu.Unlock()
	heard := map[string]news{}
	for _, rack := range peers {
		heard[rack] = v.heard[rack]
	}
	v.heard = heard
}

func (v *revisions) newsOf(rack string) news {
	if rack != string(v.rack.name) {
		v.mu.Lock()
		defer v.mu.Unlock()
		return v.heard[rack]
	}
	own := news{Version: newsVersion, Rack: rack}
	own.Revision, _ = v.file.Current()
	conflicts := v.file.Conflicts()
	for _, path := range conflicts[:min(len(conflicts), maxAlarms)] {
		own.Alarms = append(own.Alarms, api.Alarm{Kind: api.ConfigConflict, Text: fmt.Sprintf(
			"an edit on rack %s lost to another rack's; take what you need from %s, and remove it", rack, path)})
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	own.Refused = v.refused
	troubles := []string{v.trouble, v.fileTrouble}
	if !v.file.IsWritten() && v.save.Err() != nil {
		troubles = append(troubles, fmt.Sprintf("rack %s runs revision %d but cannot write it: %v", rack, own.Revision.Number, v.save.Err()))
	}
	for _, trouble := range troubles {
		if trouble != "" {
			own.Alarms = append(own.Alarms, api.Alarm{Kind: api.ConfigRefused, Text: trouble})
		}
	}
	return own
}

func (v *revisions) ownNews() news {
	n := v.newsOf(string(v.rack.name))
	n.Dispatch = v.rack.dispatch.state()
	return n
}

func (v *revisions) State() []byte {
	state, _ := json.Marshal(v.ownNews()) // it holds nothing that JSON cannot
	return state
}

func (v *revisions) Merge(state []byte) {
	other, ok := v.note(state)
	if !ok {
		return
	}
	v.agree(other.Revision)
	if current, _ := v.file.Current(); current.Beats(other.Revision) && current.Digest != other.Revision.Digest && current.Digest != other.Refused {
		go v.offerOnce(other.Rack)
	}
}

func (v *revisions) Message(message []byte) {
	if v.rack.post.receive(message) {
		return
	}
	if offer, ok := v.note(message); ok && offer.Revision.Is([]byte(offer.Text)) {
		select {
		case v.offers <- offer:
		default:
		}
	}
}

// note reports whether the news is in a known version, and from a rack of the site.
func (v *revisions) note(data []byte) (n news, ok bool) {
	if json.Unmarshal(data, &n) != nil || n.Version != newsVersion {
		return n, false
	}
	v.mu.Lock()
	if _, ok = v.heard[n.Rack]; ok {
		v.heard[n.Rack] = news{Revision: n.Revision, Alarms: n.Alarms}
	}
	v.mu.Unlock()
	if ok {
		v.rack.dispatch.merge(n.Dispatch)
	}
	return n, ok
}

func (v *revisions) offerOnce(rack string) {
	v.mu.Lock()
	busy := v.sending[rack]
	v.sending[rack] = true
	v.mu.Unlock()
	if !busy {
		v.send(rack, true)
		v.mu.Lock()
		defer v.mu.Unlock()
		delete(v.sending, rack)
	}
}

func (v *revisions) send(rack string, withText bool) {
	n := v.ownNews()
	if current, text := v.file.Current(); withText {
		n.Revision, n.Text = current, string(text)
	}
	message, _ := json.Marshal(n) // as in State
	if l := v.rack.link.Load(); l != nil {
		if err := l.gossip.Send(rack, message); err != nil {
			v.log.Debug("news not sent; the rack will ask", "rack", rack, "error", err)
		}
	}
}

// tellAll returns what waits until every rack has been told, or found to be away.
func (v *revisions) tellAll(withText bool) (wait func()) {
	v.mu.Lock()
	defer v.mu.Unlock()
	var sends sync.WaitGroup
	for rack := range v.heard {
		sends.Go(func() { v.send(rack, withText) })
	}
	return sends.Wait
}

// push sends the news to every rack without waiting. A rack that is slow or away delays no other.
func (v *revisions) push() {
	v.mu.Lock()
	defer v.mu.Unlock()
	for rack := range v.heard {
		if _, isBusy := v.pushing[rack]; !isBusy {
			go v.pushTo(rack)
		}
		v.pushing[rack] = true
	}
}

func (v *revisions) pushTo(rack string) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for v.pushing[rack] {
		v.pushing[rack] = false
		v.mu.Unlock()
		v.send(rack, false)
		time.Sleep(shareInterval)
		v.mu.Lock()
	}
	delete(v.pushing, rack)
	v.pushed.Broadcast()
}

// finishPushes lets a stopping rack's last emergency reach the others.
func (v *revisions) finishPushes() {
	v.mu.Lock()
	defer v.mu.Unlock()
	for len(v.pushing) > 0 {
		v.pushed.Wait()
	}
}

func (v *revisions) edited(text []byte, by string) {
	v.file.Edited(text, by, time.Now())
	_ = v.save.Now() // it is tried again
	v.setTrouble("", "")
	v.setFileTrouble("")
}

func (v *revisions) runsInPart(cause error) {
	current, _ := v.file.Current()
	v.setTrouble("", fmt.Sprintf("rack %s runs only part of revision %d: %v", v.rack.name, current.Number, cause))
}

func (v *revisions) setTrouble(refused revision.Digest, trouble string) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if trouble != "" && trouble != v.trouble {
		v.log.Error("a revision of the config is not in effect", "error", trouble)
	}
	v.refused, v.trouble = refused, trouble
	offer(v.rack.alarmsChanged, struct{}{})
}

func (v *revisions) setFileTrouble(trouble string) {
	v.mu.Lock()
	isNews := trouble != v.fileTrouble
	v.fileTrouble = trouble
	v.mu.Unlock()
	if isNews {
		offer(v.rack.alarmsChanged, struct{}{})
		v.push()
	}
}

// start also saves the first revision, which is known by now to run.
func (v *revisions) start() {
	_ = v.save.Now() // it is tried again
	v.running.Go(func() {
		for {
			select {
			case <-v.stop:
				return
			case offer := <-v.offers:
				v.consider(offer.Revision, []byte(offer.Text))
			}
		}
	})
}

func (v *revisions) consider(next revision.Revision, text []byte) {
	r := v.rack
	r.changing.Lock()
	defer r.changing.Unlock()
	current, _ := v.file.Current()
	if !next.Beats(current) || next.Digest == current.Digest {
		v.agree(next)
		return
	}
	defer func() { v.tellAll(false) }() // of any alarm
	site, err := configs.Parse(r.path, text)
	var config *configs.Rack
	if err == nil {
		config, err = site.Rack(string(r.name))
	}
	var kept []string
	refused := next.Digest
	if err == nil {
		kept, err = v.file.Preserve(next)
		refused = "" // if the disk is the trouble, the next offer may find it mended
	}
	if err != nil {
		v.setTrouble(refused, fmt.Sprintf("rack %s cannot take revision %d, and runs %d: %v", r.name, next.Number, current.Number, err))
		return
	}
	for _, path := range kept {
		v.log.Error("the config was edited here and on another rack, whose revision wins; this rack's is kept", "file", path)
	}
	v.file.Adopt(next, text)
	_ = v.save.Now() // it is tried again
	v.setFileTrouble("")
	// A port that is taken here must not keep the rest, such as an account's removal, from this rack.
	if err := errors.Join(r.moveHTTP(config), r.apply(newPlan(site, config))); err != nil {
		v.runsInPart(err)
	} else {
		v.setTrouble("", "")
	}
	v.log.Info("config revision taken from another rack", "revision", next.Number, "from", next.Rack)
}

func (v *revisions) close() {
	close(v.stop)
	v.running.Wait()
}

// peers lists the other racks of the site.
func (v *revisions) peers() []string {
	v.mu.Lock()
	defer v.mu.Unlock()
	return slices.Sorted(maps.Keys(v.heard))
}
