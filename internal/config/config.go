// Package config reads the files that people write for aquamigrate: the config and the workload.
package config

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Config overrides the advisor. What it leaves out, the advisor chooses. docs/config.md describes each key.
type Config struct {
	Budget      string           `yaml:"budget,omitempty"`
	Allocation  Allocation       `yaml:"allocation,omitempty"`
	Cubes       *bool            `yaml:"cubes,omitempty"`
	ForeignKeys []ForeignKey     `yaml:"foreign_keys,omitempty"`
	Tables      map[string]Table `yaml:"tables,omitempty"`
}

// Allocation divides the budget among tables when there is no workload.
type Allocation string

const (
	EqJoin   Allocation = "eqjoin"
	CubeJoin Allocation = "cubejoin"
	PropJoin Allocation = "propjoin"
)

// ForeignKey declares a key that the schema lacks.
type ForeignKey struct {
	Table             string `yaml:"table"`
	Columns           List   `yaml:"columns"`
	References        string `yaml:"references"`
	ReferencedColumns List   `yaml:"referenced_columns,omitempty"`
}

// UnmarshalYAML implements yaml.Unmarshaler.
func (k *ForeignKey) UnmarshalYAML(n *yaml.Node) error {
	type fields ForeignKey
	err := n.Decode((*fields)(k))
	if err == nil && (k.Table == "" || len(k.Columns) == 0 || k.References == "") {
		return fmt.Errorf("line %d: a foreign key needs table, columns and references", n.Line)
	}
	return err
}

// Table overrides the design for one source table. Lists hold SQL expressions; a nil list is left to the advisor.
type Table struct {
	Rate      Share    `yaml:"rate,omitempty"`
	Sampling  Sampling `yaml:"sampling,omitempty"`
	GroupRows int      `yaml:"group_rows,omitempty"`
	Columns   List     `yaml:"columns,omitempty"`
	Strata    List     `yaml:"strata,omitempty"`
	Outliers  List     `yaml:"outliers,omitempty"`
	Indexes   List     `yaml:"indexes,omitempty"`
	Distinct  List     `yaml:"distinct,omitempty"`
	Cubes     []Cube   `yaml:"cubes,omitempty"`
	// RangeMethod applies to the cubes that give none themselves, derived ones too.
	RangeMethod RangeMethod `yaml:"range_method,omitempty"`

	Histograms     []Histogram      `yaml:"histograms,omitempty"`
	CubeHistograms []CubeHistograms `yaml:"cube_histograms,omitempty"`
	QuasiCubes     []QuasiCube      `yaml:"quasi_cubes,omitempty"`
}

// Sampling is a way to treat small groups.
type Sampling string

const (
	SmallGroup    Sampling = "small-group"
	Congressional Sampling = "congressional"
	Uniform       Sampling = "uniform"
)

// Parse reads a config. An empty text is the empty config.
func Parse(text string) (*Config, error) {
	var root yaml.Node
	text = layout.ReplaceAllStringFunc(text, func(s string) string { return strings.ReplaceAll(s, noBreakSpace, " ") })
	documents := yaml.NewDecoder(strings.NewReader(text))
	c := new(Config)
	if err := documents.Decode(&root); errors.Is(err, io.EOF) {
		return c, nil
	} else if err != nil {
		return nil, syntaxError(text, err)
	}
	var more yaml.Node
	if err := documents.Decode(&more); err != nil && !errors.Is(err, io.EOF) {
		return nil, configError(err)
	} else if err == nil && more.Content[0].Tag != "!!null" {
		return nil, fmt.Errorf("config: line %d starts a second document; keep one", more.Line)
	}
	if err := checkKeys(root.Content[0], typeOfConfig, "the config"); err != nil {
		return nil, configError(err)
	}
	if err := root.Decode(c); err != nil {
		return nil, configError(err)
	}
	if c.Budget != "" {
		if _, err := ParseBudget(c.Budget); err != nil {
			return nil, configError(err)
		}
	}
	for name, t := range c.Tables {
		if t.GroupRows < 0 {
			return nil, fmt.Errorf("config: group_rows of %s is negative", name)
		}
	}
	return c, nil
}

// layout matches the blanks that give YAML its structure: the indent, and those after a key or a dash.
var layout = regexp.MustCompile(`(?m)^[ \x{a0}-]*(\w+[ \x{a0}]*:[ \x{a0}]*)?`)

// syntaxError names the two usual causes that the decoder only calls a wrong character.
func syntaxError(text string, err error) error {
	for i, line := range strings.Split(text, "\n") {
		switch line = strings.TrimLeft(line, " "); {
		case !strings.Contains(err.Error(), "character"):
		case strings.HasPrefix(line, "\t"):
			return fmt.Errorf("config: line %d is indented with a tab; use spaces", i+1)
		case strings.HasPrefix(line, "```"):
			return fmt.Errorf("config: line %d is a Markdown fence; remove it", i+1)
		}
	}
	return configError(err)
}

var yamlNoise = regexp.MustCompile(`^yaml: (unmarshal errors:\s*)?|!!|config\.`)

func configError(err error) error {
	return errors.New("config: " + yamlNoise.ReplaceAllString(err.Error(), ""))
}

// Summaries reports whether the advisor may derive cubes and other summaries beside the samples.
func (c *Config) Summaries() bool { return c.Cubes == nil || *c.Cubes }

// String writes the config as YAML.
func (c *Config) String() string {
	var b strings.Builder
	enc := yaml.NewEncoder(&b)
	enc.SetIndent(2)
	_ = enc.Encode(c) // it holds only strings, numbers and lists
	return b.String()
}

// Choice decodes one of some words, in any letter case.
func Choice[T ~string](n *yaml.Node, into *T, choices ...T) error {
	if *into = T(strings.ToLower(strings.TrimSpace(n.Value))); slices.Contains(choices, *into) {
		return nil
	}
	return fmt.Errorf("line %d: %q is not one of %v", n.Line, n.Value, choices)
}

// UnmarshalYAML implements yaml.Unmarshaler.
func (a *Allocation) UnmarshalYAML(n *yaml.Node) error {
	return Choice(n, a, EqJoin, CubeJoin, PropJoin)
}

// UnmarshalYAML implements yaml.Unmarshaler.
func (s *Sampling) UnmarshalYAML(n *yaml.Node) error {
	return Choice(n, s, SmallGroup, Congressional, Uniform)
}

// Share is a fraction above 0 and up to 1, written as 5% or 0.05.
type Share float64

// UnmarshalYAML implements yaml.Unmarshaler.
func (s *Share) UnmarshalYAML(n *yaml.Node) error {
	digits, percent := strings.CutSuffix(strings.TrimSpace(n.Value), "%")
	f, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
	if percent {
		f /= 100
	}
	if err != nil || !(f > 0 && f <= 1) {
		return fmt.Errorf("line %d: %q is not a share; write 5%% or 0.05", n.Line, n.Value)
	}
	*s = Share(f)
	return nil
}

// MarshalYAML implements yaml.Marshaler.
func (s Share) MarshalYAML() (any, error) {
	return strconv.FormatFloat(float64(s)*100, 'g', 6, 64) + "%", nil
}

// List is a list of names or expressions. One may stand without brackets, and an inner list is joined with commas.
type List []string

// IsZero keeps an empty list, which means none, when a config is written.
func (l List) IsZero() bool { return l == nil }

// UnmarshalYAML implements yaml.Unmarshaler.
func (l *List) UnmarshalYAML(n *yaml.Node) error {
	switch n.Kind {
	case yaml.ScalarNode:
		*l = List{n.Value}
	case yaml.SequenceNode:
		*l = List{}
		for _, item := range n.Content {
			if item.Kind == yaml.AliasNode && item.Alias.Kind != yaml.ScalarNode { // it could be this very list
				return fmt.Errorf("line %d: an alias inside a list must stand for one name", item.Line)
			}
			var inner List
			if err := item.Decode(&inner); err != nil {
				return err
			} else if len(inner) == 0 {
				return fmt.Errorf("line %d: the list has an empty item", item.Line)
			}
			*l = append(*l, strings.Join(inner, ", "))
		}
	default:
		return fmt.Errorf("line %d: a list is expected here; quote an expression that holds a colon", n.Line)
	}
	return nil
}
