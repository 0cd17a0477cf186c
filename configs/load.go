package configs

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/parser"
	"golang.org/x/text/encoding/unicode"

	"github.com/roipd/roipd/configs/internal/shape"
)

const (
	maxFileSize   = 8 << 20
	maxSecretSize = 4096
	maxEntries    = 500_000
)

// Load reads and checks a file. Its error is always of type Problems.
func Load(path string) (*Site, error) {
	data, err := readConfig(path)
	if err != nil {
		return nil, err
	}
	return Parse(path, data)
}

func readConfig(path string) ([]byte, error) {
	data, err := readFile(path, maxFileSize)
	if err != nil {
		return nil, Problems{{File: path, Cause: "cannot read it: " + err.Error(), Cure: cureOfReading(err)}}
	}
	return data, nil
}

// Parse is Load for a file that is in memory. Relative paths in it start from the folder of path.
func Parse(path string, data []byte) (*Site, error) {
	d, site := newDecoder(path), &Site{source: &source{path, plainText(data)}}
	if d.read(site.source.text, site) {
		d.validate(site)
	}
	if err := d.outcome(); err != nil {
		return nil, err
	}
	return site, nil
}

func newDecoder(path string) *decoder {
	return &decoder{path: path, lines: map[any]int{}, anchors: map[string]ast.Node{}}
}

// read fills what file points to, and reports whether enough was understood to check it.
func (d *decoder) read(text []byte, file any) bool {
	if root := d.parse(text); root != nil && !d.isOtherKind(root, file) {
		d.decode(root, reflect.ValueOf(file).Elem(), field{})
	}
	d.isChecking = !d.isFaulty
	return d.isChecking
}

func (d *decoder) outcome() error {
	if len(d.problems) == 0 {
		return nil
	}
	slices.SortStableFunc(d.problems, func(a, b Problem) int { return cmp.Compare(a.Line, b.Line) })
	return slices.Compact(d.problems)
}

type source struct {
	path string
	text []byte
}

// Source returns the file that the site came from, and its text as UTF-8 with plain line ends.
func (s *Site) Source() (path string, text []byte) { return s.source.path, s.source.text }

// ReadText returns a file's text as Source would.
func ReadText(path string) ([]byte, error) {
	data, err := readFile(path, maxFileSize)
	return plainText(data), err
}

// Rack returns the rack of that name. With no name there must be only one.
func (s *Site) Rack(name string) (*Rack, error) {
	names := make([]string, len(s.Racks))
	for i := range s.Racks {
		if names[i] = string(s.Racks[i].Name); names[i] == name || name == "" && len(s.Racks) == 1 {
			return &s.Racks[i], nil
		}
	}
	if name == "" {
		return nil, fmt.Errorf("the site has several racks; choose with --rack: %s", strings.Join(names, ", "))
	}
	return nil, fmt.Errorf("the site has no rack %q; %s", name, suggest(name, names))
}

func readFile(path string, limit int) ([]byte, error) {
	file, err := os.Open(path)
	var data []byte
	if err == nil {
		defer file.Close() //nolint:errcheck // only read
		data, err = io.ReadAll(io.LimitReader(file, int64(limit)+1))
	}
	if pathError := new(fs.PathError); errors.As(err, &pathError) {
		return nil, pathError.Err
	}
	if len(data) > limit {
		return nil, fmt.Errorf("%w %d KiB", errTooLarge, limit>>10)
	}
	return data, err
}

var errTooLarge = errors.New("it is larger than")

func cureOfReading(err error) string {
	if errors.Is(err, errTooLarge) {
		return "check that this is the file that you meant"
	}
	return "check the path and its permissions"
}

// plainText undoes what editors do to a file: byte-order marks, UTF-16 and line ends.
func plainText(data []byte) []byte {
	if len(data) >= 2 {
		switch {
		case data[0] == 0xFF && data[1] == 0xFE, data[0] != 0 && data[1] == 0:
			data, _ = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewDecoder().Bytes(data)
		case data[0] == 0xFE && data[1] == 0xFF, data[0] == 0 && data[1] != 0:
			data, _ = unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewDecoder().Bytes(data)
		}
	}
	data = bytes.TrimRight(bytes.TrimLeft(data, "\uFEFF"), "\x1A")
	return bytes.ReplaceAll(bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
}

// oddSpace finds what looks like a space, and to YAML is none, in the indentation or after the first key.
var oddSpace = regexp.MustCompile(`^[ -]*(\w+:? *)?[^\P{Zs} ]`)

func (d *decoder) parse(data []byte) ast.Node {
	lines := bytes.Split(data, []byte("\n"))
	for i, line := range lines {
		if !utf8.Valid(line) || bytes.IndexByte(line, 0) >= 0 {
			d.report(i+1, "this line is not UTF-8 text", "save the file as UTF-8")
			return nil
		}
		switch {
		case len(bytes.TrimSpace(line)) == 0:
			lines[i] = nil
		case oddSpace.Match(line):
			d.report(i+1, "this line has a no-break or wide space, as text copied from a web page does", "type its spaces again")
			return nil
		case bytes.HasPrefix(line, []byte("```")):
			d.report(i+1, "this line is a Markdown fence, not YAML", "remove it")
			return nil
		}
	}
	tokens, fault := shape.Tokens(lines, maxEntries)
	if fault != nil {
		d.report(fault.Line, fault.Cause, fault.Cure)
		return nil
	}
	file, err := parser.Parse(tokens, 0)
	if err != nil {
		d.reportSyntax(err, lines)
		return nil
	}
	documents := slices.DeleteFunc(file.Docs, func(doc *ast.DocumentNode) bool {
		return doc.Body == nil || doc.Body.Type() == ast.DirectiveType || doc.Body.Type() == ast.CommentType
	})
	switch len(documents) {
	case 0:
		d.report(0, "the file is empty", `"roipd init" writes a site's first file, and configs/fleet has a unit's`)
	case 1:
		return documents[0].Body
	default:
		d.report(lineOf(documents[1].Body), "a second YAML document starts here", `remove the "---" before it`)
	}
	return nil
}

var quoted = regexp.MustCompile(`'[^']*'`)

// reportSyntax leaves out the parser's excerpt of the file, which could hold a password.
func (d *decoder) reportSyntax(err error, lines [][]byte) {
	var syntax yaml.Error
	if !errors.As(err, &syntax) || syntax.GetToken() == nil {
		d.report(0, "the file is not valid YAML", "check its indentation, brackets and quotes")
		return
	}
	line := min(max(syntax.GetToken().Position.Line, 1), len(lines))
	text := string(lines[line-1])
	cause, cure := syntax.GetMessage(), "check the indentation, brackets and quotes on this line and the one before"
	if strings.Contains(text, "password") || strings.Contains(text, "key") {
		cause = quoted.ReplaceAllString(cause, "'...'")
	}
	switch {
	case strings.Contains(cause, "already defined"):
		cure = "remove one of the two"
	case strings.Contains(text[:len(text)-len(strings.TrimLeft(text, " \t-"))], "\t"):
		cure = "indent with spaces, not tabs"
	case strings.Contains(text, " ${"):
		cure = `inside braces or brackets, write "${NAME}" with the quotes`
	}
	d.report(line, "not valid YAML: "+cause, cure)
}

var environmentReference = regexp.MustCompile(`^\$\{([A-Za-z_][A-Za-z0-9_]*)\}$`)

// secret follows ${NAME} and file:PATH.
func (d *decoder) secret(text string) (Secret, error) {
	if match := environmentReference.FindStringSubmatch(text); match != nil {
		if text = os.Getenv(match[1]); text == "" {
			return Secret{}, mistake{"the environment variable " + match[1] + " is not set", "set it where roipd is started"}
		}
	} else if path, isFile := strings.CutPrefix(text, "file:"); isFile {
		path = d.resolve(strings.TrimSpace(path))
		data, err := readFile(path, maxSecretSize)
		if err != nil {
			return Secret{}, mistake{fmt.Sprintf("cannot read %s: %v", path, err), cureOfReading(err)}
		}
		text = strings.TrimRight(string(plainText(data)), "\n")
	}
	if text == "" {
		return Secret{}, mistake{"it is empty", "give the secret, ${NAME} or file:PATH"}
	}
	return Secret{&text}, nil
}

func (d *decoder) resolve(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(d.path), path)
}
