//go:build interop

package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// Twenty talk groups are in one recorded call after another. The rack's log says when each ended, and SQLite's own
// program what is left.
func TestInteropSIGKILLKeepsEveryCallThatEndedASecondBefore(t *testing.T) {
	const groups = 20
	config := "version: 1\nracks: [{name: north, http: $http}]\ntalkgroups:\n"
	for id := 1; id <= groups; id++ {
		config += fmt.Sprintf("  - {id: %d, record: true, loop_guard: 0s, rtp: [{listen: $in%[1]d, codec: l16, timeout: 200ms}]}\n", id)
	}
	site := newSite(t, config)
	for round := range 2 { // the second begins with what the first left
		r := startRoipd(t, "run", "--json", "-c", site.path)
		r.awaitLog("rack ready")
		var talking sync.WaitGroup
		for id := 1; id <= groups; id++ {
			talker, to := openSocket(t, loopback(0)), site.address(fmt.Sprint("in", id))
			talking.Go(func() {
				for range 200 {
					select {
					case <-r.exited:
						return
					case <-time.After(300 * time.Millisecond):
						talker.stream(to, stockRTP(hiss(5+id)))
					}
				}
			})
		}
		r.await("many calls", func() bool { return strings.Count(r.stderr.String(), "call ended") >= 5*groups })
		killed := time.Now()
		r.signal(syscall.SIGKILL)
		r.wait()
		talking.Wait()

		log, due := r.stderr.String(), map[int]int{}
		for _, line := range jsonLines[struct {
			Time      time.Time
			Msg       string
			TalkGroup int
		}](t, log[:strings.LastIndexByte(log, '\n')+1]) {
			if line.Msg == "call ended" && killed.Sub(line.Time) >= time.Second {
				due[line.TalkGroup]++
			}
		}
		database := site.dataFile("north", "records.db")
		if verdict := tool(t, "sqlite3", database, "PRAGMA integrity_check"); verdict != "ok\n" || len(due) == 0 {
			t.Fatalf("round %d: %s, with calls due in %d talk groups", round, verdict, len(due))
		}
		for id, want := range due {
			got := tool(t, "sqlite3", database, fmt.Sprintf("SELECT count(*) FROM calls WHERE talkgroup = %d AND recorded > 0 AND ended BETWEEN %d AND %d",
				id, jsonLines[struct{ Time time.Time }](t, log[:strings.IndexByte(log, '\n')])[0].Time.UnixMicro(), killed.Add(-time.Second).UnixMicro()))
			if count, _ := strconv.Atoi(strings.TrimSpace(got)); count < want {
				t.Errorf("round %d: talk group %d has %d calls of %d", round, id, count, want)
			}
		}
	}
}

// The disk is a small tmpfs, which needs root.
func TestInteropAFullDiskDelaysNoVoiceAndPages(t *testing.T) {
	pager := startPager(t)
	site := newSite(t, "version: 1\nracks: [{name: north, http: $http}]\nrecords: {min_free: 1MB}\nwebhooks: [{name: noc, url: "+pager.URL+"}]\n"+
		"talkgroups: [{id: 1, record: true, loop_guard: 0s, rtp: [{listen: $rtp, codec: l16, timeout: 10s}, {send: $ear, codec: l16, catch_up: false}]}]\n")
	disk := filepath.Join(filepath.Dir(site.path), "data")
	check(t, os.Mkdir(disk, 0o700))
	check(t, syscall.Mount("tmpfs", disk, "tmpfs", 0, "size=4m"))
	t.Cleanup(func() { check(t, syscall.Unmount(disk, syscall.MNT_DETACH)) })
	r, ear, said := site.run(rackLaunch{}), site.farEnd("ear"), hiss(100)
	r.awaitMetric(1, "roipd_records_bytes")
	filler := filepath.Join(disk, "filler")
	if err := os.WriteFile(filler, make([]byte, 4<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("the disk is not full: %v", err)
	}
	r.sayRTP("rtp", said)
	ear.awaitVoice(said)
	eventually(t, "both pages", func() bool {
		return pager.count("alarm_raised", "records_failing", "") == 1 && pager.count("alarm_raised", "disk_low", "") == 1
	})
	check(t, os.Remove(filler))
	if call := r.awaitRecords("north", 1)[0]; call.Frames != 100 || call.Concealed != 0 {
		t.Errorf("the call that waited for the disk: %+v", call)
	}
	eventually(t, "the all-clear", func() bool { return pager.count("alarm_cleared", "disk_low", "") == 1 })
}
