package rewrite

import (
	"errors"
	"flag"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/aqua-aqp/aqua/hints"
	"github.com/aqua-aqp/aqua/internal/bind"
	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind"
	"github.com/aqua-aqp/aqua/internal/kind/sample"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/parse"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/internal/target"
)

var update = flag.Bool("update", false, "rewrite what follows ---- in testdata; an expect= line is never changed")

// shop has a million orders. The sample holds one in 20 with its status, total and customer's
// region, all whose total lies outside 0 to 500, and all whose status is not paid or open.
func shop() *stored.Snapshot {
	integer := func(name string) schema.Column { return schema.Column{Name: name, Type: "int"} }
	text := func(name string) schema.Column {
		return schema.Column{Name: name, Type: "varchar(10)", Collation: "utf8mb4_bin"}
	}
	id, customer, status, region := integer("id"), integer("customer_id"), text("status"), text("region")
	total := schema.Column{Name: "total", Type: "decimal(10,2)"}
	s := &schema.Schema{Name: "shop", Tables: map[string]*schema.Table{}, Views: map[string]string{"paid": "select total from orders where status = 'paid'"}}
	for name, columns := range map[string][]schema.Column{
		"orders": {id, customer, status, total, integer("quantity")}, "customers": {id, region, text("email")}, "tags": {id, customer, text("tag")},
	} {
		s.Tables[name] = &schema.Table{Name: name, Engine: "InnoDB", Columns: columns, Key: []string{"id"}, Uniques: [][]string{{"id"}}, Rows: 1000}
	}
	s.Tables["orders"].Rows = 1_000_000
	join := schema.Join{Table: "customers", From: []schema.Column{customer}, To: []schema.Column{id}}
	def := &stored.Definition{
		Source: kind.Source{Table: "orders", Key: []schema.Column{id}, Joins: schema.Joins{join}, Rows: 1_000_000},
		Shapes: map[string]string{"orders": s.Tables["orders"].Shape(), "customers": s.Tables["customers"].Shape()},
		Synopses: []kind.Synopsis{&sample.Sample{
			Label: "sample", Weight: 20,
			Columns: expr.Refs(expr.Col("", status), expr.Col("", total), expr.Col("", customer), expr.Col(join.Path(), id), expr.Col(join.Path(), region)),
			Fences:  []sample.Fence{{Expr: expr.Col("", total), Hi: 500}},
			Strata:  []sample.Stratum{{Exprs: []*expr.Expr{expr.Col("", status)}, Levels: []sample.Listing{{Level: 14, Values: [][]string{{"'paid'"}, {"'open'"}}}}}},
		}},
	}
	def.Place("shop", 1)
	return &stored.Snapshot{Schema: s, Generations: []*stored.Generation{{ID: 1, Source: "orders", State: stored.Ready, Details: &stored.Details{Def: def}}}}
}

// firstStatement is an executor that stops a plan at its first statement, and returns that as the error.
// It does answer that outliers are few, and that a named status is a common one.
type firstStatement struct{}

func (firstStatement) Query(sql string) (*db.Table, error) {
	switch {
	case strings.HasPrefix(sql, "SELECT part DIV"):
		return new(db.Table), nil
	case strings.HasSuffix(sql, " AS l0"):
		return &db.Table{Rows: []db.Row{{int64(14)}}}, nil
	}
	return nil, errors.New(sql)
}

func (firstStatement) Cost(string) (float64, error) { return 0, nil }
func (firstStatement) Budget() float64              { return math.Inf(1) }

var clauses = strings.NewReplacer(" FROM ", "\nFROM ", " WHERE ", "\nWHERE ", " GROUP BY ", "\nGROUP BY ", " UNION ALL ", "\nUNION ALL ")

// rewritten returns "plan" and the first statement, or a reason and its detail.
func rewritten(sql string) (expect, output string) {
	sql, asked, err := hints.Cut(sql, sqltext.Mode{})
	if err != nil {
		return "error", err.Error()
	}
	snap := shop()
	req := &plan.Request{Target: target.Default(), Schema: "shop"}
	if asked != nil {
		req.Target = *asked
	}
	tree, refusal := parse.Select(sql, sqltext.Mode{})
	if refusal == nil {
		var bound bind.Result
		bound, refusal = bind.Select(tree, bind.World{Schema: snap.Schema, Current: "shop"})
		req.Query = bound.Query
	}
	if refusal == nil {
		var p plan.Plan
		if p, refusal = Plan(req, snap); refusal == nil {
			if _, err = p.Run(firstStatement{}); outcome.As(err) == nil {
				return "plan", clauses.Replace(err.Error())
			}
			refusal = outcome.As(err)
		}
	}
	return string(refusal.Reason), refusal.Detail
}

// A case is comments, a line expect=..., a statement, a line ---- and the output. Blank lines part the cases.
type golden struct{ head, expect, sql, output string }

func goldens(t testing.TB) map[string][]golden {
	files, err := filepath.Glob("testdata/*.txt")
	if err != nil || len(files) == 0 {
		t.Fatalf("no cases: %v", err)
	}
	all := map[string][]golden{}
	for _, file := range files {
		text, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		for block := range strings.SplitSeq(strings.TrimSpace(string(text)), "\n\n") {
			var g golden
			g.head, g.output, _ = strings.Cut(block, "\n----\n")
			_, rest, _ := strings.Cut(g.head, "expect=")
			g.expect, g.sql, _ = strings.Cut(rest, "\n")
			all[file] = append(all[file], g)
		}
	}
	return all
}

func TestGolden(t *testing.T) {
	for file, cases := range goldens(t) {
		var blocks []string
		for _, g := range cases {
			expect, output := rewritten(g.sql)
			if expect != g.expect {
				t.Errorf("%s: %s: got %s (%.100s), want %s", file, g.sql, expect, output, g.expect)
			} else if output != g.output && !*update {
				t.Errorf("%s: %s: got the following; go test -update accepts it\n%s", file, g.sql, output)
			}
			blocks = append(blocks, g.head+"\n----\n"+output+"\n")
		}
		if *update {
			if err := os.WriteFile(file, []byte(strings.Join(blocks, "\n")), 0o600); err != nil {
				t.Fatal(err)
			}
		}
	}
}

// FuzzPlan checks that any text gets a plan or a known reason, and never a panic.
func FuzzPlan(f *testing.F) {
	for _, cases := range goldens(f) {
		for _, g := range cases {
			f.Add(g.sql)
		}
	}
	f.Fuzz(func(t *testing.T, sql string) {
		if expect, _ := rewritten(sql); expect != "plan" && expect != "error" && outcome.Mends[outcome.Reason(expect)] == "" {
			t.Errorf("%q: %s is no reason", sql, expect)
		}
	})
}
