package config

import "go.yaml.in/yaml/v3"

// Cube declares a cube.
type Cube struct {
	Dimensions  List        `yaml:"dimensions"`
	Measures    List        `yaml:"measures,omitempty"`
	Extremes    List        `yaml:"extremes,omitempty"` // nil means the measures
	Joins       List        `yaml:"joins,omitempty"`    // inner joins that every query will have
	Where       List        `yaml:"where,omitempty"`    // conditions that every query will have
	Range       string      `yaml:"range,omitempty"`    // the dimension to sum ranges of
	RangeMethod RangeMethod `yaml:"range_method,omitempty"`
}

// RangeMethod is a way to sum a range of a cube's cells.
type RangeMethod string

const (
	Blocks  RangeMethod = "blocks"
	Prefix  RangeMethod = "prefix"
	NoRange RangeMethod = "none"
)

// UnmarshalYAML implements yaml.Unmarshaler.
func (m *RangeMethod) UnmarshalYAML(n *yaml.Node) error { return Choice(n, m, Blocks, Prefix, NoRange) }
