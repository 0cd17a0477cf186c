package quality

import "time"

// The terms of ITU-T G.107 for G.711 with concealment. None are published for the radio vocoders, so a score is of
// the IP leg alone, whatever it carries.
const (
	bestRating     = 93.2
	lossRobustness = 25.1
	// Delay beyond this hinders a conversation more.
	awkwardDelay = 177.3
)

// Rating is the E-model's R, in its usual short form, for random loss in percent and a delay from mouth to ear.
// With no delay it rates listening alone.
func Rating(loss float64, delay time.Duration) float64 {
	d := Milliseconds(delay)
	return bestRating - 0.024*d - 0.11*max(0, d-awkwardDelay) - 95*loss/(loss+lossRobustness)
}

// Score is the MOS of [Rating].
func Score(loss float64, delay time.Duration) float64 {
	r := min(max(Rating(loss, delay), 0), 100)
	return max(1, 1+0.035*r+7e-6*r*(r-60)*(100-r))
}
