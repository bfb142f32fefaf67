// Package synopsis knows the kinds of synopsis, and the format in which their definitions are stored.
package synopsis

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/kind/cube"
	"github.com/aqua-aqp/aqua/internal/kind/histogram"
	"github.com/aqua-aqp/aqua/internal/kind/lattice"
	"github.com/aqua-aqp/aqua/internal/kind/quasi"
	"github.com/aqua-aqp/aqua/internal/kind/sample"
	"github.com/aqua-aqp/aqua/internal/stored"
)

// format is the version of the definitions and of the tables that they describe.
const format = 1

// kinds lists every kind. A new one is added here and in the advisor.
var kinds = []func() kind.Synopsis{
	func() kind.Synopsis { return new(sample.Sample) },
	func() kind.Synopsis { return new(cube.Cube) },
	func() kind.Synopsis { return new(histogram.Histogram) },
	func() kind.Synopsis { return new(lattice.Lattice) },
	func() kind.Synopsis { return new(quasi.Cube) },
}

type document struct {
	*stored.Definition
	Synopses []entry `json:"synopses"`
}

type entry struct {
	Kind       string          `json:"kind"`
	Definition json.RawMessage `json:"definition"`
}

// Encode writes a definition, and says in which version of the format.
func Encode(d *stored.Definition) (text []byte, version int, err error) {
	doc := document{Definition: d}
	for _, s := range d.Synopses {
		text, err := json.Marshal(s)
		if err != nil {
			return nil, 0, err
		}
		doc.Synopses = append(doc.Synopses, entry{s.Kind(), text})
	}
	text, err = json.Marshal(doc)
	return text, format, err
}

// Readable reports whether this release knows a version of the format.
func Readable(version int) bool { return version == format }

// Decode reads a definition.
func Decode(text []byte, version int) (*stored.Definition, error) {
	if !Readable(version) {
		return nil, fmt.Errorf("format %d is unknown to this release, which reads format %d", version, format)
	}
	doc := document{Definition: new(stored.Definition)}
	if err := json.Unmarshal(text, &doc); err != nil {
		return nil, err
	}
	for _, e := range doc.Synopses {
		s, err := decodeEntry(e)
		if err != nil {
			return nil, err
		}
		doc.Definition.Synopses = append(doc.Definition.Synopses, s)
	}
	if doc.Table == "" || len(doc.Synopses) == 0 {
		return nil, errors.New("the definition is empty")
	}
	return doc.Definition, nil
}

func decodeEntry(e entry) (kind.Synopsis, error) {
	for _, empty := range kinds {
		if s := empty(); s.Kind() == e.Kind {
			return s, json.Unmarshal(e.Definition, s)
		}
	}
	return nil, fmt.Errorf("synopsis kind %q is unknown to this release", e.Kind)
}
