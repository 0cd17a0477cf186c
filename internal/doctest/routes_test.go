package doctest

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"testing"
)

const routesIntro = `# Routes

All are under ` + "`/api/v1/`" + `, and [The API](api.md) has the rules that they share. The role is the least that a route needs.
"Whole site" means that the account's agency must be ` + "`all`" + `. Any other route shows and changes only what is the agency's.
`

// openAPI is the part of an OpenAPI description that the page shows.
type openAPI struct {
	Paths      map[string]map[string]operation
	Components struct{ Schemas map[string]schema }
}

type operation struct {
	Summary     string
	Role        string `json:"x-role"`
	IsSiteWide  bool   `json:"x-site-wide"`
	Parameters  []struct{ Name, In, Description string }
	RequestBody body
	Responses   map[string]body
}

type body struct {
	Content map[string]struct{ Schema schema }
}

type schema struct {
	Ref        string `json:"$ref"`
	Type       string
	Items      *schema
	Properties map[string]schema
}

func (s schema) String() string {
	switch {
	case s.Ref != "":
		return fmt.Sprintf("[%s](#%s)", path.Base(s.Ref), strings.ToLower(path.Base(s.Ref)))
	case s.Items != nil:
		return "list of " + s.Items.String()
	default:
		return cmp.Or(s.Type, "any")
	}
}

func (b body) String() string {
	var kinds []string
	for _, mediaType := range slices.Sorted(maps.Keys(b.Content)) {
		if mediaType == "application/json" {
			kinds = append(kinds, b.Content[mediaType].Schema.String())
		} else {
			kinds = append(kinds, "`"+mediaType+"`")
		}
	}
	return strings.Join(kinds, " or ")
}

func (o operation) write(page *strings.Builder, pattern string) {
	fmt.Fprintf(page, "\n## %s\n\n%s.\n\n- Role: %s", pattern, o.Summary, o.Role)
	if o.IsSiteWide {
		page.WriteString(", whole site")
	}
	page.WriteString("\n")
	for _, parameter := range o.Parameters {
		if parameter.In == "query" {
			fmt.Fprintf(page, "- `?%s=` %s\n", parameter.Name, parameter.Description)
		}
	}
	if o.RequestBody.Content != nil {
		fmt.Fprintf(page, "- Body: %s\n", o.RequestBody)
	}
	for _, status := range slices.Sorted(maps.Keys(o.Responses)) {
		if status != "default" {
			fmt.Fprintf(page, "- Answer %s: %s\n", status, cmp.Or(o.Responses[status].String(), "no body"))
		}
	}
}

// The tests of cmd/roipd hold openapi.json against what a rack serves.
func TestGeneratedRoutes(t *testing.T) {
	var api openAPI
	if err := json.Unmarshal([]byte(read(t, docs+"/reference/openapi.json")), &api); err != nil {
		t.Fatal(err)
	}
	var page strings.Builder
	page.WriteString(routesIntro)
	for _, route := range slices.Sorted(maps.Keys(api.Paths)) {
		for _, method := range slices.Sorted(maps.Keys(api.Paths[route])) {
			api.Paths[route][method].write(&page, strings.ToUpper(method)+" "+route[1:])
		}
	}
	page.WriteString("\n## Types\n")
	for _, name := range slices.Sorted(maps.Keys(api.Components.Schemas)) {
		fmt.Fprintf(&page, "\n### %s\n\n| Field | Type |\n|---|---|\n", name)
		fields := api.Components.Schemas[name].Properties
		for _, field := range slices.Sorted(maps.Keys(fields)) {
			fmt.Fprintf(&page, "| `%s` | %s |\n", field, fields[field])
		}
	}
	Page(t, docs+"/reference/routes.md", page.String())
}
