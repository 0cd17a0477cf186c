package main

import (
	"encoding/xml"
	"strings"
	"testing"

	"github.com/roipd/roipd/cmd/roipd/internal/bench"
)

var measured = []work{{name: "this & that", runs: []*run{
	{server: "roipd", reports: []bench.Report{
		{Cores: 0.09, Calls: bench.Outcomes{Damaged: 1}}, {Cores: 0.01, Calls: bench.Outcomes{Whole: 1}}, {Cores: 0.02, Calls: bench.Outcomes{Whole: 1}},
	}},
	{server: "peer", reports: []bench.Report{{Cores: 0.08}}},
}}}

func TestTheTableHasMediansAndAllDamage(t *testing.T) {
	table := tabulate(measured)
	for _, want := range []string{"| roipd | 2.00 (1.00–9.00) |  |  |  | 2 whole, 1 damaged |", "| peer | 8.00 | 0.25 |"} {
		if !strings.Contains(table, want) {
			t.Errorf("no %q in\n%s", want, table)
		}
	}
}

func TestThePlotIsToScale(t *testing.T) {
	var svg struct {
		Bars []struct {
			Width int `xml:"width,attr"`
		} `xml:"rect"`
	}
	if err := xml.Unmarshal([]byte(draw(measured)), &svg); err != nil || len(svg.Bars) != 3 || 4*svg.Bars[1].Width != svg.Bars[2].Width {
		t.Errorf("%+v, %v", svg, err)
	}
}
