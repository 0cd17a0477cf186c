package link

import (
	"hash/maphash"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestRefusalMustQuoteWhatWasJustSentThere(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		peer, stranger := netip.MustParseAddrPort("192.0.2.1:1000"), netip.MustParseAddrPort("192.0.2.1:1001")
		var ages []time.Duration
		log := &sentLog{seed: maphash.MakeSeed(), origin: time.Now(), handle: func(_ netip.AddrPort, sent, now time.Time) {
			ages = append(ages, now.Sub(sent))
		}}
		log.note([]byte("stale"), peer)
		time.Sleep(quoteLife + time.Second)
		log.refused([]byte("stale"), peer)
		log.note([]byte("voice"), peer)
		time.Sleep(time.Second)
		log.refused(nil, peer)
		log.refused([]byte("guess"), peer)
		log.refused([]byte("voice"), stranger)
		if len(ages) != 0 {
			t.Fatal("a forged refusal was believed")
		}
		log.refused([]byte("voice"), peer)
		log.refused([]byte("voice"), peer)
		if !slices.Equal(ages, []time.Duration{time.Second}) {
			t.Fatalf("the true refusal and its copy were reported with the ages %v", ages)
		}
	})
}
