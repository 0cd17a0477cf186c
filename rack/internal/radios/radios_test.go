package radios

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"
)

func TestListsMergeTheSameInAnyOrder(t *testing.T) {
	now := time.Unix(1e9, 0)
	base := new(List).With([]Radio{{9, "Nine"}, {1, "One"}}, now)
	renamed := base.With([]Radio{{9, "Tug"}, {5, "Five"}}, now.Add(-time.Hour)) // on a rack whose clock is behind
	added := base.With([]Radio{{7, "Seven"}}, now.Add(time.Second))
	begunAnew := added.Cleared(now.Add(time.Minute)).With([]Radio{{2, "Two"}}, now)
	for _, c := range []struct {
		a, b *List
		want string
	}{{renamed, added, "[{1 One} {5 Five} {7 Seven} {9 Tug}]"}, {renamed, begunAnew, "[{2 Two}]"}} {
		merged := c.a.Merge(c.b)
		if got := fmt.Sprint(slices.Collect(merged.All())); got != c.want || !bytes.Equal(merged.Encode(), c.b.Merge(c.a).Merge(base).Encode()) {
			t.Errorf("%s, want %s in either order", got, c.want)
		}
	}
	if renamed.Name(9) != "Tug" || renamed.Name(8) != "" || base.Name(9) != "Nine" {
		t.Error("a name is wrong")
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(new(List).With([]Radio{{1, "One"}, {4294967295, "Süd"}}, time.Unix(1e9, 0)).Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		list, err := Decode(data)
		if err != nil {
			return
		}
		again, err := Decode(list.Encode())
		if err != nil {
			t.Fatal(err)
		}
		for radio := range list.All() {
			if again.Name(radio.ID) != radio.Name {
				t.Fatalf("%+v is lost", radio)
			}
		}
	})
}
