package main

import (
	"fmt"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
)

func TestACallsRecordSaysThatAPhoneWasOnHold(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, agencySIPSite+loginAccount("reader", "role: viewer, agency: fire"))
		phone, reader := r.phone("127.0.0.1", "desk"), r.logIn("reader")
		phone.request("INVITE", "911", "Content-Type: application/sdp\r\n", fmt.Sprintf(
			"v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio %d RTP/AVP 0\r\na=inactive\r\n", phone.media.addr().Port()))
		r.sayRTP("in", speech(t, 25).as(t, codec.PCMU))
		time.Sleep(20 * time.Second)
		if d := reader.lastDelivery("sip"); d.Frames != 0 || d.Missed != 25 || d.Reason != bridge.MissOnHold {
			t.Errorf("got %+v", d)
		}
	})
}
