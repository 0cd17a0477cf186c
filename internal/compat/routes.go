package compat

import (
	"encoding/json"
	"fmt"
	"go/ast"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// The parts of OpenAPI that a rack uses.
type (
	description struct {
		Servers    []struct{ URL string }
		Paths      map[string]map[string]operation
		Components struct{ Schemas map[string]schema }
	}
	operation struct {
		Role       string `json:"x-role"`
		IsSiteWide bool   `json:"x-site-wide"`
		Parameters []struct {
			Name, In string
			Required bool
		}
		RequestBody body
		Responses   map[string]body
	}
	body struct {
		Content  map[string]struct{ Schema *schema }
		MaxBytes int `json:"x-max-bytes"`
	}
	schema struct {
		Ref                         string `json:"$ref"`
		Type, Format                string
		Items, AdditionalProperties *schema
		Properties                  map[string]*schema
	}
)

// roles are in rising order. Each may do what those before it may.
var roles = []string{"viewer", "dispatcher", "supervisor", "admin"}

// The name of a parameter in a path is nothing that a client sends.
var pathParameter = regexp.MustCompile(`\{\w+\}`)

// Routes reads the routes, who may use them, and their parameters and fields from a rack's openapi.json.
func Routes(openAPI []byte) (Surface, error) {
	s := newSurface()
	var d description
	if err := json.Unmarshal(openAPI, &d); err != nil {
		return s, fmt.Errorf("openapi.json: %w", err)
	}
	for _, server := range d.Servers {
		for path, methods := range d.Paths {
			for method, op := range methods {
				d.addRoute(s, strings.ToUpper(method)+" "+server.URL+pathParameter.ReplaceAllString(path, "{}"), op)
			}
		}
	}
	return s, nil
}

func (d *description) addRoute(s Surface, route string, op operation) {
	s.offer(route)
	if least := slices.Index(roles, op.Role); least >= 0 {
		for _, role := range roles[least:] {
			s.offer(route + " for the role " + role)
		}
	}
	if !op.IsSiteWide {
		s.offer(route + " for an agency's account")
	}
	for _, p := range op.Parameters {
		if p.In == "path" {
			continue
		}
		parameter := route + ": the " + p.In + " parameter " + p.Name
		s.offer(parameter)
		if p.Required {
			s.demands[parameter+" is needed"] = route
		}
	}
	if size := route + ": the bytes of a request"; op.RequestBody.MaxBytes > 0 {
		s.offer(size)
		s.limits[size] = limit{"0", strconv.Itoa(op.RequestBody.MaxBytes)}
	}
	d.addBody(s, route+": request", op.RequestBody)
	for status, answer := range op.Responses {
		s.offer(route + ": answer " + status)
		d.addBody(s, route+": answer "+status, answer)
	}
}

func (d *description) addBody(s Surface, path string, b body) {
	for mediaType, content := range b.Content {
		s.offer(path + " as " + mediaType)
		d.addSchema(s, path+" ", content.Schema, nil)
	}
}

// addSchema follows references, so that a type may be renamed. within is those that it has followed.
func (d *description) addSchema(s Surface, path string, value *schema, within []string) {
	switch {
	case value == nil || slices.Contains(within, value.Ref):
	case value.Ref != "":
		named := d.Components.Schemas[strings.TrimPrefix(value.Ref, "#/components/schemas/")]
		d.addSchema(s, path, &named, append(slices.Clip(within), value.Ref))
	default:
		s.offers[path] = strings.TrimSpace(value.Type + " " + value.Format)
		d.addSchema(s, path+"[]", value.Items, within)
		d.addSchema(s, path+".*", value.AdditionalProperties, within)
		for name, property := range value.Properties {
			d.addSchema(s, path+"."+name, property, within)
		}
	}
}

// OpenPaths returns the paths that a rack serves beside its API, such as /readyz.
func (s *Source) OpenPaths() (paths []string) {
	for call := range find[*ast.CallExpr](s.filesUnder("rack")...) {
		if strings.HasPrefix(callee(call), "Handle") && len(call.Args) == 2 {
			if pattern, _ := s.text(call.Args[0]); strings.HasPrefix(pattern, "GET /") {
				paths = append(paths, strings.TrimPrefix(pattern, "GET "))
			}
		}
	}
	return paths
}
