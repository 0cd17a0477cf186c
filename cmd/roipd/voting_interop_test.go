//go:build interop

package main

import (
	"bytes"
	"slices"
	"testing"

	"github.com/roipd/roipd/codec"
)

func TestInteropVotingWithThreeRepeatersThatFadeApart(t *testing.T) {
	t.Parallel()
	added := wantGapClosed(t, 1, 900, threeSites(), 0.9)
	if median := added[len(added)/2]; median > mostAdded {
		t.Errorf("a delay of %v at the median", median)
	}
}

func TestInteropVotingWithASiteThatDies(t *testing.T) {
	t.Parallel()
	sites := clearSites()
	sites[1].end = 30 // the quickest
	v, said := startVoting(t, ", vote: true", 1, sites), speech(t, 180).as(t, codec.AMBE)
	keyed, _ := v.call(said)
	added := delays(keyed, v.far.awaitEnds(1))
	t.Logf("delay from %v to %v", added[0], added[len(added)-1])
	if !bytes.Equal(v.heard().data, said.data) || !bytes.Equal(radioVoice(v.far.datagrams()).data, said.data) || added[len(added)*3/4] > mostAdded {
		t.Errorf("%d frames of %d heard, with delays of %v", v.heard().frames(), said.frames(), added)
	}
	v.onlyRecord("north")
}

func TestInteropVotingOfAnalogSpeech(t *testing.T) {
	t.Parallel()
	speech := recording{format: codec.L16}
	for _, speaker := range []string{"hts1a", "hts2a", "forig", "morig", "big_dog"} {
		speech.data = append(speech.data, readVoice(t, reference(t, "vocoder/vectors/"+speaker+".wav")).data...)
	}
	said, original := recordingOf(speech.samples(t), -6).samples(t), speech.file(t)
	single, oracle, voted := voteAnalog(t, 1, said)
	args := []string{"-c", scorePairs, reference(t, "tools/stoi")}
	for _, heard := range append(single, oracle, voted) {
		args = append(args, original, recordingOf(heard, 0).file(t))
	}
	var stoi []float64
	for _, score := range jsonLines[map[string]float64](t, launch{program: "/usr/bin/python3"}.start(t, args...).succeed()) {
		stoi = append(stoi, score["stoi"])
	}
	best := slices.Max(stoi[:3])
	closed := (stoi[4] - best) / (stoi[3] - best)
	t.Logf("STOI: sites %.3f, voted %.3f, oracle %.3f: %.2f of the gap is closed", stoi[:3], stoi[4], stoi[3], closed)
	if closed < 0.9 {
		t.Error("too little of the gap is closed")
	}
}
