package peers_test

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/internal/sockets/memory"
	"github.com/roipd/roipd/rack/internal/peers"
	"github.com/roipd/roipd/rack/internal/servicetest"
)

func TestQuestionsAreAnsweredOrNamedAsMissing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const echo peers.Topic[string, []string] = "echo"
		network, site := new(memory.Network), servicetest.Site(t, servicetest.Pair)
		north, south := servicetest.NewPair(t, network)
		for _, r := range []*servicetest.Rack{north, south} {
			echo.Serve(r.Link, func(from, question string) ([]string, error) {
				if question == "slow" && r == south {
					time.Sleep(2 * peers.AnswerTime)
				}
				return []string{r.Name + " to " + from}, nil
			})
			r.Connect(t, r.Plan(t, site))
		}
		time.Sleep(3 * time.Second)
		gather := func(question, want string, wait time.Duration) {
			t.Helper()
			start := time.Now()
			all, missing := peers.Gather(t.Context(), north.Link, echo, question)
			if got := fmt.Sprintf("%q %v", all, missing); got != want || (time.Since(start)-wait).Abs() > 200*time.Millisecond {
				t.Errorf("%s: %s after %v; want %s after %v", question, got, time.Since(start), want, wait)
			}
		}
		gather("both", `["north to north" "south to north"] []`, 0)
		gather("slow", `["north to north"] [south]`, peers.AnswerTime)
		if _, err := peers.Topic[int, int]("newer").Ask(t.Context(), north.Link, "south", 1); err == nil || !strings.Contains(err.Error(), "is it older?") {
			t.Errorf("an unknown question: %v", err)
		}
		network.Cut(north.Host, south.Host, true)
		time.Sleep(10 * time.Second)
		gather("cut off", `["north to north"] [south]`, 0)
	})
}
