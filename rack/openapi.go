package rack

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

	"github.com/roipd/roipd/rack/api"
)

// object is a part of the OpenAPI description.
type object = map[string]any

var pathParameter = regexp.MustCompile(`\{(\w+)\}`)

// describeAPI returns the OpenAPI description of the routes.
func describeAPI(routes []route) object {
	paths, types := map[string]object{}, schemas{}
	for _, one := range routes {
		method, path, _ := strings.Cut(one.pattern, " ")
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

func (s schemas) operation(one route) object {
	content := func(mediaType string, t reflect.Type) object {
		if mediaType != "" {
			return object{mediaType: object{}}
		} else if t == nil || t == reflect.TypeFor[nothing]() {
			return nil
		}
		return object{"application/json": object{"schema": s.of(t)}}
	}
	status := cmp.Or(one.status, http.StatusOK)
	success := object{"description": http.StatusText(status)}
	if given := content(one.gives, one.answer); given != nil {
		success["content"] = given
	}
	operation := object{"summary": one.summary, "x-role": one.role.String(), "x-site-wide": one.siteWide, "responses": object{
		strconv.Itoa(status): success, "default": object{"description": "A refusal", "content": content("", reflect.TypeFor[api.Error]())},
	}}
	var parameters []object
	for _, match := range pathParameter.FindAllStringSubmatch(one.pattern, -1) {
		parameters = append(parameters, object{"name": match[1], "in": "path", "required": true, "schema": object{"type": "string"}})
	}
	for _, p := range one.query {
		parameters = append(parameters, object{"name": p.name, "in": "query", "description": p.meaning, "schema": object{"type": "string"}})
	}
	if parameters != nil {
		operation["parameters"] = parameters
	}
	if taken := content(one.takes, one.body); taken != nil {
		operation["requestBody"] = object{"content": taken, "x-max-bytes": cmp.Or(one.maxBody, maxRequestBody)}
	}
	if one.pattern == loginPattern {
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
