package answer

import (
	"fmt"
	"slices"

	"github.com/aqua-aqp/aqua/internal/bind"
	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/parse"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/stored"
	"github.com/aqua-aqp/aqua/internal/write"
	"github.com/aqua-aqp/aqua/rewrite"
)

// patched answers a statement that cannot be approximated as a whole. It runs as it was written,
// except that the aggregations nested in it which a synopsis has exactly are read from there.
type patched struct {
	text    string
	mode    sqltext.Mode
	patches []patch
	columns []db.Column
	why     *outcome.Refusal
}

type patch struct {
	sqltext.Nested
	plan plan.Plan
}

// maxNested bounds the work on a statement that will most likely run exactly anyway.
const maxNested = 8

// patch returns a plan for a statement that the binder refused, or nil, with the tables that the plan stands in for.
func (ex *executor) patch(why *outcome.Refusal, world bind.World, template plan.Request, snap *stored.Snapshot) (plan.Plan, []string, error) {
	p := &patched{text: ex.exact(), mode: ex.mode, why: why}
	if why.Reason != outcome.Join && why.Reason != outcome.Unsupported || ex.Target.Rows > 0 ||
		write.Mentions(p.text, p.mode, "into", "lock", "for", "sql_calc_found_rows") {
		return nil, nil, nil
	}
	var names []string
	nested := sqltext.NestedSelects(p.text, p.mode)
	for _, n := range nested[:min(len(nested), maxNested)] {
		if len(p.patches) > 0 && n.Start < p.patches[len(p.patches)-1].End {
			continue
		}
		tree, refusal := parse.Select(p.text[n.Start:n.End], p.mode)
		if refusal != nil {
			continue
		}
		bound, refusal := bind.Select(tree, world) // a correlated one has names that do not resolve
		if refusal != nil || bound.Query.Inputs != nil {
			continue
		}
		req := template
		req.Query = bound.Query
		if _, refusal := rewrite.Plan(&req, snap); refusal != nil { // before the server is asked for anything
			continue
		}
		described, err := ex.run(sqltext.Rowless(p.text[n.Start:n.End], p.mode))
		if err != nil {
			return nil, nil, err
		}
		req.Columns = described.Columns
		if inner, refusal := rewrite.Plan(&req, snap); refusal == nil {
			p.patches, names = append(p.patches, patch{n, inner}), append(names, bound.Names...)
		}
	}
	if len(p.patches) == 0 {
		return nil, nil, nil
	}
	described, err := ex.describe()
	if err != nil {
		return nil, nil, err
	}
	p.columns = described.Columns
	return p, names, nil
}

func (p *patched) Cost() float64 { return 0 }

func (p *patched) Run(ex plan.Executor) (*plan.Answer, error) {
	a := &plan.Answer{Mode: outcome.Mixed, Refusal: p.why, Columns: p.columns}
	text := p.text
	for _, patch := range slices.Backward(p.patches) {
		inliner, ok := patch.plan.(plan.Inliner)
		if !ok {
			continue
		}
		sql, synopses, err := inliner.Inline(ex)
		if err != nil {
			return nil, err
		} else if sql != "" {
			text = text[:patch.Start] + sql + text[patch.End:]
			a.Absorb(&plan.Answer{Synopses: synopses})
		}
	}
	if len(a.Synopses) == 0 {
		return nil, p.why
	}
	text, limited := sqltext.Limited(text, p.mode)
	if !limited {
		text += fmt.Sprint(" LIMIT ", plan.MaxGroups+1)
	}
	t, err := ex.Query(text)
	if err != nil {
		return nil, err
	} else if !limited && len(t.Rows) > plan.MaxGroups {
		return nil, outcome.Refuse(outcome.TooManyGroups, "the answer has more than %d rows", plan.MaxGroups)
	}
	for _, row := range t.Rows {
		for i := range row {
			row[i] = row.As(i, p.columns[i])
		}
		a.Rows, a.Cells = append(a.Rows, row), append(a.Cells, make([]plan.Cell, len(row)))
	}
	return a, nil
}
