package peers

import (
	"testing"
	"time"

	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

type repeater struct {
	*Peer
	id int
}

func TestTableIsBoundedAndExpiresTheSilent(t *testing.T) {
	start := time.Unix(1000, 0)
	env, _ := lmrtest.NewEnv()
	roster := NewRoster(Options{Env: env})
	table := NewTable[int, *repeater](3, time.Minute)
	for i, id := range []int{1, 2, 1, 3} {
		table.Add(id, &repeater{roster.NewPeer(nil, start.Add(time.Duration(i)*time.Second)), id})
	}
	if table.Len() != 3 || table.HasRoomFor(4) || !table.HasRoomFor(1) || table.All()[0].id != 2 {
		t.Fatalf("the table holds %v", table.All())
	}
	table.Find(2).Heard(start.Add(time.Minute))
	remove := func(r *repeater) { table.Remove(r.id) }
	next := table.Expire(start.Add(62*time.Second), remove)
	if table.Find(1) != nil || table.Len() != 2 || !table.HasRoomFor(4) || !next.Equal(start.Add(63*time.Second)) {
		t.Fatalf("the table holds %v, and the next expires at %v", table.All(), next)
	}
	if next := table.Expire(start.Add(time.Hour), remove); table.Len() != 0 || !next.IsZero() {
		t.Fatalf("the table holds %v, and the next expires at %v", table.All(), next)
	}
}
