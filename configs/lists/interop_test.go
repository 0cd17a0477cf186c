//go:build interop

package lists

import (
	"cmp"
	"errors"
	"os"
	"strings"
	"testing"
)

const referenceFolder = "../../../shared/lists/"

// rightRows reads a list's table in the reference material's README.
func rightRows(readme, file string, kind Kind) (rows []string) {
	_, section, _ := strings.Cut(readme, "## "+file+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	var header []string
	for line := range strings.Lines(section) {
		cells := strings.Split(strings.Trim(line, "| \n"), " | ")
		if !strings.HasPrefix(line, "| ") {
			continue
		} else if header == nil {
			header = cells
			continue
		}
		field := map[string]string{}
		for i, name := range header {
			field[name] = strings.Replace(cells[i], "(empty)", "", 1)
		}
		row := cmp.Or(field["kind"], string(kind)) + " " + field["id"] + " " + field["name"]
		if field["slot"] != "" {
			row += " /" + field["slot"]
		}
		if field["host"] != "" {
			row += " @" + field["host"] + ":" + field["port"]
		}
		if field["active"] == "no" || field["allowed"] == "no" {
			row += " (off)"
		}
		rows = append(rows, row)
	}
	return rows
}

func TestInteropEveryReferenceListGivesItsRowsHoweverItIsSaved(t *testing.T) {
	readme, err := os.ReadFile(referenceFolder + "README.md")
	if errors.Is(err, os.ErrNotExist) {
		t.Skipf("the reference material is absent: no folder %s", referenceFolder)
	}
	for file, c := range map[string]struct {
		sample
		kind Kind
	}{
		"TalkGroups.CSV":                {sample{separator: ',', hasHeader: true}, ""},
		"DigitalContactList.CSV":        {sample{separator: ',', hasHeader: true}, ""},
		"user.csv":                      {sample{separator: ',', hasHeader: true}, Radio},
		"DMRIds.dat":                    {sample{separator: '\t'}, Radio},
		"trunk_recorder_talkgroups.csv": {sample{separator: ',', hasHeader: true}, Group},
		"radioreference_talkgroups.csv": {sample{separator: ',', hasHeader: true}, Group},
		"talkgroup_rules.yml":           {sample{}, Group},
		"rid_acl.dat":                   {sample{separator: ','}, Radio},
		"P25Hosts.txt":                  {sample{separator: '\t'}, Group},
	} {
		t.Run(file, func(t *testing.T) {
			c.text = string(must(os.ReadFile(referenceFolder + file)))
			c.wantRows(t, rightRows(string(readme), file, c.kind))
		})
	}
}
