package config

import (
	"reflect"
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	got, err := Parse(`# as a person writes it
Budget: 500 mb
ALLOCATION: EqJoin
Foreign-Keys:
  - {Table: orders, columns: customer_id, references: customers}
tables:
  Orders: &usual
    rate: 2 %
    Sampling: Uniform
    strata: [status, [region, MONTH(day)]]
    outliers: []
  returns: {<<: *usual, rate: 0.5}
---
`)
	if err != nil {
		t.Fatal(err)
	}
	orders := Table{Rate: 0.02, Sampling: Uniform, Strata: List{"status", "region, MONTH(day)"}, Outliers: List{}}
	returns := orders
	returns.Rate = 0.5
	want := &Config{
		Budget: "500 mb", Allocation: EqJoin, Tables: map[string]Table{"Orders": orders, "returns": returns},
		ForeignKeys: []ForeignKey{{Table: "orders", Columns: List{"customer_id"}, References: "customers"}},
	}
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, want %+v", got, want)
	}
	if again, err := Parse(got.String()); err != nil || !reflect.DeepEqual(again, want) {
		t.Errorf("written and read again, it is %+v, %v", again, err)
	}
}

func TestPastedConfig(t *testing.T) {
	got, err := Parse("tables:\n\u00a0\u00a0t:\n    group_rows:\u00a0'100'\n    strata:\n    -\u00a0a = 'b\u00a0c'")
	if want := (Table{GroupRows: 100, Strata: List{"a = 'b\u00a0c'"}}); err != nil || !reflect.DeepEqual(got.Tables["t"], want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestEmptyConfig(t *testing.T) {
	for _, text := range []string{"", "\n", "# later\n", "---\n", "tables:\n"} {
		if got, err := Parse(text); err != nil || !reflect.DeepEqual(got, new(Config)) {
			t.Errorf("%q gives %+v, %v", text, got, err)
		}
	}
}

func TestParseNamesTheFault(t *testing.T) {
	for text, want := range map[string]string{
		"budgett: 5%":                       `line 1: unknown key "budgett"; here the keys are budget,`,
		"tables:\n  t:\n    stratum: a":     `line 3: unknown key "stratum"`,
		"budget: 5":                         "write 10% or 500MB",
		"allocation: best":                  `line 1: "best" is not one of`,
		"tables: {t: {rate: 5}}":            "write 5% or 0.05",
		"tables:\n  t:\n    rate: 0,5":      `line 3: "0,5" is not a share`,
		"tables: {t: {group_rows: -1}}":     "negative",
		"tables: {t: {strata: {a: b}}}":     "a list is expected",
		"tables:\n\tt: {}":                  "line 2 is indented with a tab",
		"```yaml\nbudget: 5%\n```":          "line 1 is a Markdown fence",
		"tables: {t: {group_rows: 1.5}}":    "group_rows needs a whole number",
		"tables: [orders]":                  "line 1: tables needs keys with values",
		"SELECT 1":                          "line 1: the config needs keys with values",
		"budget: 5%\nBudget: 6%":            "already defined",
		"budget: 5%\n---\nbudget: 6%":       "second document",
		"budget: 5%\n---\nbudget: [":        "line 3",
		"foreign_keys: [{table: a}]":        "line 1: a foreign key needs table, columns and references",
		"foreign_keys: {table: a}":          "line 1: foreign_keys needs a list",
		"tables: {t: {strata: [a, null]}}":  "line 1: the list has an empty item",
		"tables: {t: {strata: &a [b, *a]}}": "line 1",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", text, err, want)
		}
	}
}
