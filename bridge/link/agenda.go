package link

import "time"

type appointment struct {
	at    time.Duration
	alarm *pacedAlarm
}

// An agenda is a binary heap with the earliest appointment first. Unlike container/heap it holds the times itself,
// so that comparing them does not miss the cache.
type agenda []appointment

// place fills the hole at index i, with due or with what has to move for it.
func (h agenda) place(due appointment, i int) {
	for parent := (i - 1) / 2; i > 0 && due.at < h[parent].at; i, parent = parent, (parent-1)/2 {
		h.put(h[parent], i)
	}
	for child := 2*i + 1; child < len(h); i, child = child, 2*child+1 {
		if child+1 < len(h) && h[child+1].at < h[child].at {
			child++
		}
		if due.at <= h[child].at {
			break
		}
		h.put(h[child], i)
	}
	h.put(due, i)
}

func (h agenda) put(due appointment, i int) { h[i], due.alarm.index = due, i }

func (h *agenda) remove(i int) {
	end := len(*h) - 1
	(*h)[i].alarm.index = -1
	last := (*h)[end]
	if (*h)[end], *h = (appointment{}), (*h)[:end]; i < end {
		h.place(last, i)
	}
}
