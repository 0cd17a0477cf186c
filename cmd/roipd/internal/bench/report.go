package bench

import (
	"fmt"
	"strings"
)

// reportVersion changes when a field of Report changes its meaning or goes.
const reportVersion = 1

// A Report is the result of a run. Calls and frames are counted over the whole run, and the rest over its duration.
type Report struct {
	Version int    `json:"version"`
	Server  string `json:"server"`

	Calls       Outcomes `json:"calls"`
	Emergencies Outcomes `json:"emergencies"`
	Frames      Frames   `json:"frames"`
	// Delay is what the server adds to a burst. Lateness is how far the generator fell behind its own schedule.
	Delay    Percentiles `json:"delay_ms"`
	Lateness Percentiles `json:"lateness_ms"`
	// Junk is the datagrams of rubbish sent each second.
	Junk float64 `json:"junk_per_second,omitempty"`

	// The rest is zero where it is not known.
	Cores       float64 `json:"cores,omitempty"`
	CPUPerBurst float64 `json:"cpu_us_per_burst_in,omitempty"`
	CPUPerFrame float64 `json:"cpu_us_per_frame_out,omitempty"`
	Memory      float64 `json:"memory_mb,omitempty"`
	FileMemory  float64 `json:"file_memory_mb,omitempty"`
	PeakMemory  float64 `json:"peak_memory_mb,omitempty"`
	Start       Cost    `json:"start,omitzero"`
	Reload      Cost    `json:"reload,omitzero"`
}

// Outcomes counts talkers by what their listeners got.
type Outcomes struct {
	// Whole is every frame exactly, at every listener, and Unheard nothing at any.
	Whole   int `json:"whole"`
	Damaged int `json:"damaged"`
	Unheard int `json:"unheard"`
}

// Frames are counted once for each listener.
type Frames struct {
	Wanted int `json:"wanted"`
	Lost   int `json:"lost"`
	// Altered frames came, but not bit for bit: they were concealed or shortened, or followed one that was.
	Altered int `json:"altered"`
}

// Percentiles are in milliseconds.
type Percentiles struct {
	P50  float64 `json:"p50"`
	P99  float64 `json:"p99"`
	P999 float64 `json:"p99.9"`
	Max  float64 `json:"max"`
}

// Cost is how long something took the server.
type Cost struct {
	Seconds    float64 `json:"seconds"`
	CPUSeconds float64 `json:"cpu_seconds"`
}

func (r *Report) String() string {
	var lines []string
	add := func(isKnown bool, label, format string, args ...any) {
		if isKnown {
			lines = append(lines, fmt.Sprintf("%-12s", label)+fmt.Sprintf(format, args...))
		}
	}
	add(true, "server", "%s", r.Server)
	add(r.Calls != Outcomes{}, "calls", "%s", r.Calls)
	add(r.Emergencies != Outcomes{}, "emergencies", "%s", r.Emergencies)
	add(r.Frames.Wanted > 0, "frames", "%d wanted, %d lost, %d altered", r.Frames.Wanted, r.Frames.Lost, r.Frames.Altered)
	add(r.Delay.Max > 0, "added delay", "%s", r.Delay)
	add(r.Lateness.Max > 0, "sent late", "%s", r.Lateness)
	add(r.Junk > 0, "junk", "%.0f datagrams a second", r.Junk)
	add(r.Cores > 0, "CPU", "%.2f %% of a core", 100*r.Cores)
	add(r.CPUPerFrame > 0, "", "%.1f µs for each burst in, %.2f µs for each frame out", r.CPUPerBurst, r.CPUPerFrame)
	add(r.Memory > 0, "memory", "%.0f MB, of which %.0f are the program's files; %.0f MB at its peak", r.Memory, r.FileMemory, r.PeakMemory)
	add(r.Start != Cost{}, "start", "%s", r.Start)
	add(r.Reload != Cost{}, "reload", "%s", r.Reload)
	return strings.Join(lines, "\n")
}

func (o Outcomes) String() string {
	return fmt.Sprintf("%d whole, %d damaged, %d unheard", o.Whole, o.Damaged, o.Unheard)
}

func (p Percentiles) String() string {
	return fmt.Sprintf("median %.2f ms, p99 %.2f, p99.9 %.2f, most %.2f", p.P50, p.P99, p.P999, p.Max)
}

func (c Cost) String() string {
	return fmt.Sprintf("%.2f s, with %.2f s of CPU", c.Seconds, c.CPUSeconds)
}
