package httpapi

import (
	"cmp"
	"encoding"
	"encoding/json"
	"net/http"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/route"
)

// object is a part of the OpenAPI description.
type object = map[string]any

var pathParameter = regexp.MustCompile(`\{(\w+)\}`)

func (s *Server) openAPIRoute() route.Route {
	return route.Route{Pattern: "GET openapi.json", Summary: "This description", Role: configs.Viewer, Gives: "application/json", Serve: func(c *route.Caller) error {
		route.Reply(c.Writer, http.StatusOK, describeAPI(s.routes))
		return nil
	}}
}

// describeAPI returns the OpenAPI description of the routes.
func describeAPI(routes []route.Route) object {
	paths, types := map[string]object{}, schemas{}
	for _, one := range routes {
		method, path, _ := strings.Cut(one.Pattern, " ")
		if paths["/"+path] == nil {
			paths["/"+path] = object{}
		}
		paths["/"+path][strings.ToLower(method)] = types.operation(one)
	}
	return object{
		"openapi": "3.1.0", "info": object{"title": "roipd", "version": "1"}, "servers": []object{{"url": strings.TrimSuffix(apiPrefix, "/")}},
		"paths": paths, "security": []object{{"token": []string{}}},
		"components": object{"schemas": types, "securitySchemes": object{
			"token": object{"type": "http", "scheme": "bearer"}, "password": object{"type": "http", "scheme": "basic"},
		}},
	}
}

// schemas holds the named types.
type schemas map[string]object

func (s schemas) operation(one route.Route) object {
	content := func(mediaType string, t reflect.Type) object {
		if mediaType != "" {
			return object{mediaType: object{}}
		} else if t == nil || t == reflect.TypeFor[route.Nothing]() {
			return nil
		}
		return object{"application/json": object{"schema": s.of(t)}}
	}
	status := cmp.Or(one.Status, http.StatusOK)
	success := object{"description": http.StatusText(status)}
	if given := content(one.Gives, one.Answer); given != nil {
		success["content"] = given
	}
	operation := object{"summary": one.Summary, "x-role": one.Role.String(), "x-site-wide": one.SiteWide, "responses": object{
		strconv.Itoa(status): success, "default": object{"description": "A refusal", "content": content("", reflect.TypeFor[api.Error]())},
	}}
	var parameters []object
	for _, match := range pathParameter.FindAllStringSubmatch(one.Pattern, -1) {
		parameters = append(parameters, object{"name": match[1], "in": "path", "required": true, "schema": object{"type": "string"}})
	}
	for _, p := range one.Query {
		parameters = append(parameters, object{"name": p.Name, "in": "query", "description": p.Meaning, "schema": object{"type": "string"}})
	}
	if parameters != nil {
		operation["parameters"] = parameters
	}
	if taken := content(one.Takes, one.Body); taken != nil {
		operation["requestBody"] = object{"content": taken, "x-max-bytes": one.BodyLimit()}
	}
	if one.Pattern == loginPattern {
		operation["security"] = []object{{"password": []string{}}}
	}
	return operation
}

func (s schemas) of(t reflect.Type) object {
	switch value := reflect.Zero(t); {
	case t == reflect.TypeFor[time.Time]():
		return object{"type": "string", "format": "date-time"}
	case t == reflect.TypeFor[json.RawMessage]():
		return object{"type": "object"}
	case t.Kind() == reflect.Pointer:
		return s.of(t.Elem())
	case t.Kind() == reflect.String, t.Implements(reflect.TypeFor[encoding.TextMarshaler]()):
		return object{"type": "string"}
	case t.Kind() == reflect.Bool:
		return object{"type": "boolean"}
	case value.CanInt(), value.CanUint():
		return object{"type": "integer"}
	case value.CanFloat():
		return object{"type": "number"}
	case t.Kind() == reflect.Slice:
		return object{"type": "array", "items": s.of(t.Elem())}
	case t.Kind() == reflect.Map:
		return object{"type": "object", "additionalProperties": s.of(t.Elem())}
	}
	if s[t.Name()] == nil {
		properties := object{}
		s[t.Name()] = object{"type": "object", "properties": properties}
		for _, field := range reflect.VisibleFields(t) {
			if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" && name != "-" {
				properties[name] = s.of(field.Type)
			}
		}
	}
	return object{"$ref": "#/components/schemas/" + t.Name()}
}
