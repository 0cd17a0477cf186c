package configs

import (
	"fmt"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const maxWebhooks = 8

// SiteRecords is the keys of a site that concern records.
type SiteRecords struct {
	Records  Records   `yaml:"records"`  // how long calls and recordings are kept
	Webhooks []Webhook `yaml:"webhooks"` // up to eight receivers of alarms and messages
}

// Records says how much each rack keeps.
type Records struct {
	Keep           Age  `yaml:"keep" default:"365d" range:"1s 36500d"`           // the age at which a record is removed, in days or hours
	KeepRecordings Age  `yaml:"keep_recordings" default:"30d" range:"1s 36500d"` // the age at which its voice is removed
	MaxSize        Size `yaml:"max_size" default:"10GB" range:"1MB 100TB"`       // of each rack's database. Past it the oldest recordings go, and when none is left the oldest records
	MinFree        Size `yaml:"min_free" default:"100MB" range:"0MB 100TB"`      // the room on the disk below which an alarm is raised and voice is not recorded
}

// Webhook is told of alarms. Its URL is a secret, since many carry a token.
type Webhook struct {
	Name     Name   `yaml:"name" need:"yes"` // what the log and the metrics call it
	URL      Secret `yaml:"url" need:"yes"`  // HTTP or HTTPS. It is never logged or shown, since many hold a token
	Secret   Secret `yaml:"secret"`          // if set, the header Roipd-Signature is "sha256=" and the body's HMAC-SHA256 in hex
	Messages string `yaml:"messages"`        // the kinds of message that it is told of too, with commas between, such as "text, position", or all
}

// GroupRecords is the keys of a talk group that concern records.
type GroupRecords struct {
	Record bool `yaml:"record"` // keep the voice of its calls. In a patch, also that of the other talk groups
}

// Age is a duration that may be written in days.
type Age time.Duration

const day = 24 * time.Hour

func (a *Age) UnmarshalText(text []byte) error {
	written := strings.ReplaceAll(string(text), " ", "")
	age, err := time.ParseDuration(written)
	if number, isDays := strings.CutSuffix(written, "d"); isDays {
		var days uint64
		days, err = strconv.ParseUint(number, 10, 16)
		age = time.Duration(days) * day
	}
	if err != nil {
		return mistake{fmt.Sprintf("%q is not an age", text), "write days or hours, as in 90d or 12h, up to 36500d"}
	}
	*a = Age(age)
	return nil
}

// Size is a number of bytes.
type Size int64

var (
	validSize = regexp.MustCompile(`^(\d{1,6}(?:\.\d{1,2})?) ?([MGT]I?B)$`)
	sizeUnits = map[string]float64{"MB": 1e6, "GB": 1e9, "TB": 1e12, "MIB": 1 << 20, "GIB": 1 << 30, "TIB": 1 << 40}
)

func (s *Size) UnmarshalText(text []byte) error {
	match := validSize.FindStringSubmatch(strings.ToUpper(string(text)))
	if match == nil {
		return mistake{fmt.Sprintf("%q is not a size", text), "write it with its unit, as in 500MB, 2.5GB or 1TiB"}
	}
	number, _ := strconv.ParseFloat(match[1], 64) // the pattern has checked it
	*s = Size(number * sizeUnits[match[2]])
	return nil
}

func (v *validator) checkRecords() {
	if !v.isFewEnough(len(v.site.Webhooks), maxWebhooks, "webhooks", &v.site.Webhooks) {
		return
	}
	names := map[Name]*Webhook{}
	for i := range v.site.Webhooks {
		hook := &v.site.Webhooks[i]
		if first := names[hook.Name]; first != nil {
			v.fail(fmt.Sprintf("the webhook on line %d is named %q too", v.lines[first], hook.Name), "give each its own name", &hook.Name)
		}
		names[hook.Name] = hook
		if address, err := url.Parse(hook.URL.Reveal()); err != nil || address.Hostname() == "" || address.Scheme != "https" && address.Scheme != "http" {
			v.fail("url: it is not the address of a web server", "write it whole, as in https://noc.example.org/roipd", &hook.URL)
		}
	}
}
