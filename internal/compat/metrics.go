package compat

import (
	"go/ast"
	"regexp"
	"slices"
	"strings"
)

const metricPrefix = "roipd_"

func (s Surface) addMetric(name, kind string, labels []string) {
	s.offers[name] = kind + " {" + strings.Join(slices.Sorted(slices.Values(labels)), ",") + "}"
}

// Metrics gives each metric that the code declares, with its type and labels. A scrape lacks those that have no series
// yet. A label more is a break too, since it splits the series that a rule matches.
func (s *Source) Metrics() Surface {
	surface := newSurface()
	for call := range find[*ast.CallExpr](s.filesUnder("rack")...) {
		if len(call.Args) == 0 {
			continue
		}
		name, isNamed := s.text(call.Args[0])
		options, isLiteral := call.Args[0].(*ast.CompositeLit)
		switch kind := strings.ToLower(callee(call)); {
		case isNamed && len(call.Args) >= 2 && (kind == "counter" || kind == "gauge"): // name, help, labels
			surface.addMetric(metricPrefix+name, kind, s.labels(call.Args[2:]))
		case isLiteral && strings.HasPrefix(typeName(s.info.TypeOf(options)), "prometheus."): // as in NewCounterVec(options, labels)
			labels := s.labels(call.Args[1:])
			if fixed := field(options, "ConstLabels"); fixed != nil {
				for pair := range find[*ast.KeyValueExpr](fixed) {
					labels = append(labels, s.texts(pair.Key)...)
				}
			}
			if name, isNamed := s.text(field(options, "Name")); isNamed {
				surface.addMetric(name, strings.TrimSuffix(strings.TrimPrefix(kind, "new"), "vec"), labels)
			}
		}
	}
	return surface
}

func (s *Source) labels(arguments []ast.Expr) (labels []string) {
	for _, argument := range arguments {
		labels = append(labels, s.texts(argument)...)
	}
	return labels
}

var (
	familyLine = regexp.MustCompile(`^# TYPE (\w+) (\w+)`)
	seriesLine = regexp.MustCompile(`^(` + metricPrefix + `\w+)(\{.*\})? `)
	labelPair  = regexp.MustCompile(`(\w+)="(?:[^"\\]|\\.)*"`)
)

// Scraped reads the text of /metrics. It gives the metrics as Metrics does, and each series with its labels' values.
func Scraped(text string) (metrics, series Surface) {
	metrics, series = newSurface(), newSurface()
	var family, kind string
	for line := range strings.Lines(text) {
		if match := familyLine.FindStringSubmatch(line); match != nil {
			family, kind = match[1], match[2]
		} else if match := seriesLine.FindStringSubmatch(line); match != nil {
			var labels []string
			for _, pair := range labelPair.FindAllStringSubmatch(match[2], -1) {
				if kind != "histogram" || pair[1] != "le" {
					labels = append(labels, pair[1])
				}
			}
			metrics.addMetric(family, kind, labels)
			if !strings.HasSuffix(family, "_info") { // whose labels are its value
				series.offer(match[1] + match[2])
			}
		}
	}
	return metrics, series
}
