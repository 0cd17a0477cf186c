//go:build interop

package main

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// memoryCap is a limit of the kernel's on all that a process may write to, past which it crashes.
const memoryCap = "--data=400000000"

// huge returns a file that starts so, and goes on with zeros to 4 GB, which take no room.
func huge(t *testing.T, name string, start []byte) string {
	path := writeFile(t, name, start)
	check(t, os.Truncate(path, 4e9))
	return path
}

// swell writes 600 MB that compress to nothing.
func swell(t *testing.T, to io.Writer, start, again string) {
	_, err := io.WriteString(to, start)
	for chunk, size := strings.Repeat(again, 1e6/len(again)), 0; err == nil && size < 600e6; size += len(chunk) {
		_, err = io.WriteString(to, chunk)
	}
	check(t, err)
}

func TestInteropFilesPastALimitAreRefusedUnderAMemoryCap(t *testing.T) {
	const head = "version: 1\nracks: [{name: a}]\n"
	laughs := head + "talkgroups:\n  - &a0 {id: 1}\n"
	for i := range 30 {
		laughs += fmt.Sprintf("  - &a%d {<<: [*a%d, *a%[2]d, *a%[2]d]}\n", i+1, i)
	}
	pcap := binary.LittleEndian.AppendUint32([]byte{0xD4, 0xC3, 0xB2, 0xA1, 2, 0, 4, 0, 16: 0xFF, 0xFF, 0xFF, 0x7F, 1, 31: 0}, 3e9)
	var packed, workbook bytes.Buffer
	packer, _ := gzip.NewWriterLevel(&packed, gzip.BestSpeed) // the level exists
	swell(t, packer, string(pcap), "\x00")
	check(t, packer.Close())
	archive := zip.NewWriter(&workbook)
	for _, name := range []string{"xl/workbook.xml", "xl/worksheets/sheet1.xml"} {
		part, err := archive.Create(name)
		if check(t, err); name == "xl/workbook.xml" {
			swell(t, part, `<workbook><sheets><sheet name="`, "x")
		}
	}
	check(t, archive.Close())
	config := func(text string) []string { return []string{"check", "-c", writeFile(t, "site.yaml", []byte(text))} }
	for name, args := range map[string][]string{
		"an endless config":         {"check", "-c", "/dev/zero"},
		"an endless unit's file":    {"unit", "--check", "-c", "/dev/zero"},
		"an endless secret":         config(head + "cluster_key: file:/dev/zero\n"),
		"anchors that multiply":     config(laughs),
		"brackets within brackets":  config(head + "talkgroups: " + strings.Repeat("[", 4e6)),
		"lists within lists":        config(head + "talkgroups:\n" + strings.Repeat("- ", 2e6)),
		"too many talk groups":      config(head + "talkgroups: [" + strings.Repeat("{id: 1},", 1e6) + "]"),
		"millions of tiny values":   config(head + "talkgroups: [" + strings.Repeat("1,", 4e6) + "]"),
		"an endless list":           {"import", "--dry-run", "/dev/zero"},
		"a list of one long cell":   {"import", "--dry-run", writeFile(t, "a.csv", []byte("id,name\n\""+strings.Repeat("x", 60e6)))},
		"a list of one long row":    {"import", "--dry-run", writeFile(t, "a.csv", []byte(strings.Repeat(",", 60e6)))},
		"a list that grows decoded": {"import", "--dry-run", writeFile(t, "a.csv", bytes.Repeat(append(bytes.Repeat([]byte{0x80}, 999), '\n'), 60e3))},
		"a workbook that swells":    {"import", "--dry-run", writeFile(t, "a.xlsx", workbook.Bytes())},
		"a packet of 3 GB":          {"decode", huge(t, "a.pcap", pcap)},
		"the same, compressed":      {"decode", writeFile(t, "a.pcap.gz", packed.Bytes())},
		"a pcapng block of 3 GB":    {"decode", huge(t, "a.pcapng", []byte{0x0A, 0x0D, 0x0D, 0x0A, 0, 0, 0, 0xC0, 0x4D, 0x3C, 0x2B, 0x1A, 1})},
		"a WAV whose header is 3GB": {"convert", huge(t, "a.wav", []byte("RIFF\xFF\xFF\xFF\xFFWAVEfmt \x00\x00\x00\xC0")), filepath.Join(t.TempDir(), "a.ambe")},
	} {
		t.Run(name, func(t *testing.T) {
			p := launch{program: "prlimit"}.start(t, slices.Concat([]string{memoryCap, binaryWith(t, "")}, args)...)
			status, state, said := p.wait(), p.command.ProcessState, p.stderr.String()+p.stdout.String()
			if cpu := state.UserTime() + state.SystemTime(); status != 1 || cpu > 10*time.Second || said == "" || len(said) > 20000 {
				t.Errorf("status %d after %s of CPU, and %d bytes of output", status, cpu, len(said))
			} else {
				t.Logf("%s: %.200s", cpu, said)
			}
		})
	}
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { return copy(p, bytes.Repeat([]byte(" "), len(p))), nil }

func TestInteropEndlessRequestsAreRefusedUnderAMemoryCap(t *testing.T) {
	r := startRack(t, oneRack+"talkgroups: [{id: 1}]\naccounts:\n"+loginAccount("chief", "role: admin"))
	launch{program: "prlimit"}.start(t, memoryCap, fmt.Sprint("--pid=", r.command.Process.Pid)).succeed()
	chief := r.logIn("chief")
	for pattern := range documentedRoutes(t) {
		method, path, _ := strings.Cut(strings.NewReplacer("{talkgroup}", "1", "{", "", "}", "").Replace(pattern), " ")
		if method != http.MethodPost || path == "session" {
			continue
		}
		request, err := http.NewRequestWithContext(t.Context(), method, r.url+"/api/v1/"+path, endless{})
		check(t, err)
		request.Header = chief.header
		if response, err := r.client.Do(request); err == nil { // or else the rack has hung up on it
			if check(t, response.Body.Close()); response.StatusCode != http.StatusRequestEntityTooLarge {
				t.Errorf("%s: %s", pattern, response.Status)
			}
		} else if os.IsTimeout(err) {
			t.Errorf("%s: %v", pattern, err)
		}
	}
	chief.want(http.StatusOK, "GET status", "")
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, r.url+"/healthz", http.NoBody)
	check(t, err)
	request.Header.Set("X-Long", strings.Repeat("x", 32<<10))
	response, err := r.client.Do(request)
	check(t, err)
	if check(t, response.Body.Close()); response.StatusCode != http.StatusRequestHeaderFieldsTooLarge {
		t.Errorf("a long header: %s", response.Status)
	}
	r.stop()
}
