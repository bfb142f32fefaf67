package config

import (
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

var typeOfConfig = reflect.TypeFor[Config]()

// checkKeys puts the keys of a document into their usual spelling, and refuses those that mean nothing.
func checkKeys(n *yaml.Node, t reflect.Type, name string) error {
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	if err := checkShape(n, t, name); err != nil {
		return err
	}
	for i, child := range n.Content {
		var inner reflect.Type
		innerName := "each entry of " + name
		switch {
		case n.Kind == yaml.SequenceNode && t.Kind() == reflect.Slice, n.Kind == yaml.MappingNode && t.Kind() == reflect.Map && i%2 == 1:
			inner = t.Elem()
		case n.Kind == yaml.MappingNode && t.Kind() == reflect.Struct && i%2 == 1 && n.Content[i-1].Tag != "!!merge":
			key := n.Content[i-1]
			var known []string
			for field := range t.Fields() {
				name, _, _ := strings.Cut(field.Tag.Get("yaml"), ",")
				known = append(known, name)
			}
			at := slices.Index(known, strings.ReplaceAll(strings.ToLower(strings.TrimSpace(key.Value)), "-", "_"))
			if at < 0 {
				return fmt.Errorf("line %d: unknown key %q; here the keys are %s", key.Line, key.Value, strings.Join(known, ", "))
			}
			key.Value, inner, innerName = known[at], t.Field(at).Type, known[at]
		default:
			continue
		}
		if err := checkKeys(child, inner, innerName); err != nil {
			return err
		}
	}
	return nil
}

// checkShape says in the config's words what the decoder would say in Go's.
func checkShape(n *yaml.Node, t reflect.Type, name string) error {
	switch {
	case n.Tag == "!!null", n.Kind == yaml.AliasNode, reflect.PointerTo(t).Implements(reflect.TypeFor[yaml.Unmarshaler]()):
	case (t.Kind() == reflect.Struct || t.Kind() == reflect.Map) && n.Kind != yaml.MappingNode:
		return fmt.Errorf("line %d: %s needs keys with values, each as \"key: value\"", n.Line, name)
	case t.Kind() == reflect.Int && n.Kind == yaml.ScalarNode:
		if _, err := strconv.Atoi(n.Value); err != nil {
			return fmt.Errorf("line %d: %s needs a whole number, not %q", n.Line, name, n.Value)
		}
		n.Tag, n.Style = "!!int", 0 // it may be in quotes
	case t.Kind() == reflect.Slice && n.Kind != yaml.SequenceNode:
		return fmt.Errorf("line %d: %s needs a list, with a dash before each entry", n.Line, name)
	}
	return nil
}
