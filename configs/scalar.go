package configs

import (
	"encoding"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/goccy/go-yaml/ast"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
)

// maxText is the longest single value.
const maxText = 1024

// textOf returns a scalar as it was written, so that the password 0123 or the name "no" stays what it is.
func textOf(node ast.Node) (string, bool) {
	switch n := node.(type) {
	case *ast.StringNode:
		return n.Value, true
	case *ast.LiteralNode:
		return strings.TrimRight(n.Value.Value, "\n"), true
	case ast.ScalarNode:
		return n.GetToken().Value, true
	default:
		return "", false
	}
}

func (d *decoder) decodeScalar(node ast.Node, line int, v reflect.Value, f field) {
	text, ok := textOf(node)
	var err error
	switch {
	case !ok:
		err = mistake{"one value is expected here, not a list or more keys", "check the brackets and the indentation"}
	case len(text) > maxText:
		err = mistake{"the value is too long", fmt.Sprintf("use at most %d bytes", maxText)}
	case f.oneOf != nil && !slices.Contains(f.oneOf, strings.ToLower(text)):
		err = mistake{fmt.Sprintf("%q is not known", text), suggest(text, f.oneOf)}
	case f.oneOf != nil:
		err = d.set(v, strings.ToLower(text))
	default:
		if err = d.set(v, text); err == nil && !d.isWithin(v, f.bounds) || errors.Is(err, strconv.ErrRange) {
			err = outOfRange(text, v, f.bounds)
		}
	}
	if m := (mistake{}); errors.As(err, &m) {
		d.report(line, f.label()+m.cause, m.cure)
	} else if err != nil {
		d.report(line, f.label()+err.Error(), "correct the value")
	}
}

func outOfRange(text string, v reflect.Value, bounds []string) error {
	if bounds == nil {
		bounds = []string{"0", strconv.FormatUint(math.MaxUint64>>(64-v.Type().Bits()), 10)}
	}
	cure := fmt.Sprintf("use %s to %s", bounds[0], bounds[1])
	if bounds[0] == bounds[1] {
		cure = "use " + bounds[0]
	}
	return mistake{text + " is out of range", cure}
}

func (d *decoder) isWithin(v reflect.Value, bounds []string) bool {
	if bounds == nil {
		return true
	}
	asNumber := func(v reflect.Value) float64 { return v.Convert(reflect.TypeFor[float64]()).Float() }
	least, greatest := reflect.New(v.Type()).Elem(), reflect.New(v.Type()).Elem()
	if err := errors.Join(d.set(least, bounds[0]), d.set(greatest, bounds[1])); err != nil {
		panic(err) // a wrong tag
	}
	return asNumber(least) <= asNumber(v) && asNumber(v) <= asNumber(greatest)
}

// set parses text into v. Its error is a mistake, strconv.ErrRange, or that of a driver's own type.
func (d *decoder) set(v reflect.Value, text string) (err error) {
	switch value := v.Addr().Interface().(type) {
	case *Secret:
		*value, err = d.secret(text)
	case *lmr.Secret:
		var secret Secret
		secret, err = d.secret(text)
		*value = lmr.Secret(secret.Reveal())
	case *time.Duration:
		if *value, err = time.ParseDuration(strings.ReplaceAll(text, " ", "")); err != nil {
			err = mistake{fmt.Sprintf("%q is not a duration", text), "write it with its unit, as in 200ms, 30s or 3m"}
		}
	case *netip.Addr:
		if *value, err = netip.ParseAddr(strings.Replace(text, "localhost", "127.0.0.1", 1)); err != nil || value.IsMulticast() {
			err = mistake{fmt.Sprintf("%q is not the IP address of a host", text), "give this server's own, or 0.0.0.0 for all of them"}
		}
		*value = value.Unmap()
	case *codec.Format:
		*value, _ = codec.ParseFormat(text) // one of the listed words
	case *codec.Gain:
		var gain float64
		if gain, err = strconv.ParseFloat(strings.TrimSpace(strings.TrimSuffix(strings.ToLower(text), "db")), 64); err != nil {
			err = mistake{fmt.Sprintf("%q is not a gain", text), "write decibels, as in -3 or 4.5dB"}
		}
		*value = codec.Gain(gain)
	case *float64:
		if *value, err = strconv.ParseFloat(text, 64); err != nil {
			err = mistake{fmt.Sprintf("%q is not a number", text), "write it with a decimal point, as in -65.4321"}
		}
	case *bool:
		var isSwitch bool
		if *value, isSwitch = parseSwitch(text); !isSwitch {
			err = mistake{fmt.Sprintf("%q is neither true nor false", text), "write true or false"}
		}
	case encoding.TextUnmarshaler:
		err = value.UnmarshalText([]byte(text))
	default:
		err = setPlain(v, text)
	}
	return err
}

func setPlain(v reflect.Value, text string) error {
	if v.Kind() == reflect.String {
		v.SetString(text)
		return nil
	}
	// Always decimal: lists of IDs are often padded with zeros.
	number, err := strconv.ParseInt(text, 10, 64)
	switch {
	case errors.Is(err, strconv.ErrSyntax):
		return mistake{fmt.Sprintf("%q is not a whole number", text), "write digits only"}
	case err != nil, v.CanUint() && (number < 0 || v.OverflowUint(uint64(number))):
		return strconv.ErrRange
	case v.CanUint():
		v.SetUint(uint64(number))
	default:
		v.SetInt(number)
	}
	return nil
}

func parseSwitch(text string) (isOn, ok bool) {
	i := slices.Index([]string{"false", "true", "no", "yes", "off", "on"}, strings.ToLower(text))
	return i%2 == 1, i >= 0
}
