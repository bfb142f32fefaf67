package advisor

import (
	"cmp"
	"database/sql/driver"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/config"
	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind/sample"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/stats"
)

// Plan is what aquamigrate plan shows.
type Plan struct {
	Budget, Database int64
	Designs          []*Design
	Forecasts        []Forecast
	DDL              []string
	Config           *config.Config // that would give the same designs
}

// Forecast says how a query of the workload will be answered.
type Forecast struct {
	Line   int
	Served bool
	Text   string // from what, or why not and what would serve it
}

// Explain forecasts the workload under some designs. It scans a table once for each query that a sample would serve.
func (a *Advisor) Explain(designs []*Design) (*Plan, error) {
	p := &Plan{Budget: a.Budget(), Database: a.Database, Designs: designs, Config: a.configOf(designs)}
	for i, q := range a.Queries {
		a.env.Progress("forecasting the workload", int64(i), int64(len(a.Queries)))
		f := Forecast{Line: q.Line, Served: q.Problem == "", Text: q.Problem}
		var texts []string
		for _, part := range q.parts {
			served, text, err := a.forecast(designs, q, part)
			if db.Fatal(err) {
				return nil, err
			} else if err != nil {
				text = "the server refuses it: " + err.Error()
			}
			if f.Served = f.Served && served; !slices.Contains(texts, text) {
				texts = append(texts, text)
			}
			f.Text = strings.Join(texts, "; ")
		}
		p.Forecasts = append(p.Forecasts, f)
	}
	return p, nil
}

func (a *Advisor) forecast(designs []*Design, q *Query, part *model.Query) (served bool, text string, err error) {
	i := slices.IndexFunc(designs, func(d *Design) bool { return d.Table == part.Source.Name })
	if i < 0 {
		return false, "table " + part.Source.Name + " gets no synopsis; it is small, or not among --table", nil
	}
	d := designs[i]
	req := &plan.Request{
		Query: part, Target: q.Target, Schema: a.Schema.Name, Session: model.Session{UTC: true, Charset: "utf8mb4"},
		Args: slices.Repeat([]driver.Value{int64(1)}, q.Params),
	}
	for _, p := range d.Proposals[1:] {
		if _, refusal := p.Plan(&d.Source, req); refusal == nil {
			return true, "from " + d.Table + "." + p.Name() + " (" + p.Kind() + ")" + p.Remark, nil
		}
	}
	if q.nested {
		return false, string(outcome.Unsupported) + ": only a cube can serve the aggregation nested in it" + d.source.unaffordable(part), nil
	}
	if _, refusal := d.Proposals[0].Plan(&d.Source, req); refusal != nil {
		return false, refusal.Error() + d.source.unaffordable(part), nil
	}
	shortfall, err := d.shortfall(req)
	switch {
	case err != nil:
		return false, "", err
	case shortfall <= 1:
		return true, "from " + d.Table + ".sample", nil
	}
	text = string(outcome.TargetMissed) + ": too few sampled rows match"
	if rows := shortfall * float64(d.Proposals[0].Rows); rows < float64(d.Rows)/leastWeight {
		need := int64(float64(a.Budget()) * shortfall)
		text += fmt.Sprintf("; a budget of about %s (%.0f%%) would serve it from the sample", config.Size(need), 100*float64(need)/float64(a.Database))
	} else {
		text += ", at any budget"
	}
	return false, text + d.source.unaffordable(part), nil
}

// assumedSelectivity is what a condition with a placeholder is taken to let through.
const assumedSelectivity = 0.25

// shortfall estimates how many times more rows the neediest group needs than the sample gives it.
func (d *Design) shortfall(req *plan.Request) (float64, error) {
	s, q := d.source, *req.Query
	hasParam := func(e *expr.Expr) bool { return e.Has(expr.Param) }
	q.Filter = slices.DeleteFunc(slices.Clone(q.Filter), func(e *expr.Expr) bool { return hasParam(e) || e.Any(isSubquery) })
	passing := math.Pow(assumedSelectivity, math.Min(2, float64(len(req.Query.Filter)-len(q.Filter))))
	q.Keys = slices.DeleteFunc(slices.Clone(q.Keys[:q.Grouped]), hasParam)
	q.Aggs = slices.DeleteFunc(slices.Clone(q.Aggs), func(a model.Agg) bool { return hasParam(a.Arg) || a.Func != model.Sum && a.Func != model.Avg })
	trial := plan.Request{Query: &q, Schema: req.Schema}
	refs := expr.Refs(q.RowExprs()...)
	for _, rel := range q.Rels {
		refs = append(refs, expr.Refs(rel.On...)...)
	}
	f := trial.BaseFrame(s.slice(1/s.pilot.scale, slices.DeleteFunc(refs, func(r expr.Ref) bool { return r.Path != "" })))
	columns := append(trial.KeyColumns(f), "COUNT(*)")
	for _, agg := range q.Aggs {
		y := f.Name.SQL(agg.Arg)
		columns = append(columns, "AVG("+y+" + 0e0)", "VAR_POP("+y+" + 0e0)")
	}
	t, err := s.conn.Query(s.ctx, f.Select(columns)+plan.GroupBy(len(q.Keys))+fmt.Sprint(" LIMIT ", plan.MaxGroups+1))
	if err != nil || len(t.Rows) == 0 || len(t.Rows) > plan.MaxGroups {
		return math.Inf(1), err
	}
	def := d.Proposals[0].Synopsis.(*sample.Sample)
	boost := slices.IndexFunc(d.shape.groupings, func(g *grouping) bool {
		return len(q.Keys) > 0 && slices.EqualFunc(g.exprs, q.Keys, func(a, b *expr.Expr) bool { return expr.Equal(a, q.Canonical(b)) })
	})
	worst, matching := 0.0, 0.0
	for _, row := range t.Rows {
		matching += row.Float(len(q.Keys)) * passing
	}
	for _, row := range t.Rows {
		row = row[len(q.Keys):]
		need := 1.0
		for i, agg := range q.Aggs {
			if cv := row.Float(2+2*i) / math.Pow(row.Float(1+2*i), 2); agg.Func == model.Sum && !math.IsNaN(cv) {
				need = max(need, 1+cv)
			} else if cv > need {
				need = cv
			}
		}
		need *= 1.1 * stats.RowsFor(req.Target.Err, 1-req.Target.Conf)
		size := max(row.Float(0), 0.5) * s.pilot.scale * passing
		have := size / float64(def.Weight)
		if boost >= 0 {
			have = max(have, min(size, d.shape.groupings[boost].rows*matching/float64(s.pilot.rows)))
		}
		if have < size {
			worst = max(worst, min(need, size)/have)
		}
	}
	return worst, nil
}

func isSubquery(e *expr.Expr) bool { return e.Is(expr.Template, expr.Subquery) }

// configOf writes out the advisor's choices, for a person to edit.
func (a *Advisor) configOf(designs []*Design) *config.Config {
	c := *a.config
	c.Cubes = new(false) // those that were derived are declared below
	c.Budget, c.Tables = cmp.Or(a.request.Budget, c.Budget, config.DefaultBudget), map[string]config.Table{}
	for _, d := range designs {
		s, def := d.source, d.Proposals[0].Synopsis.(*sample.Sample)
		t := s.override
		t.Sampling = cmp.Or(t.Sampling, config.SmallGroup)
		t.Columns, t.Strata, t.Outliers, t.Indexes = config.List{}, config.List{}, config.List{}, config.List{}
		for _, e := range d.shape.columns {
			t.Columns = append(t.Columns, s.text(e))
		}
		for _, st := range def.Strata {
			t.Strata = append(t.Strata, s.text(st.Exprs...))
		}
		for _, f := range def.Fences {
			t.Outliers = append(t.Outliers, s.text(f.Expr))
		}
		for _, i := range def.Indexes {
			t.Indexes = append(t.Indexes, t.Columns[i])
		}
		t.Distinct = nil
		for _, p := range d.Proposals[1:] {
			if by, ok := p.Synopsis.(*sample.Sample); ok {
				t.Distinct = append(t.Distinct, s.text(expr.Col(by.By.Path, by.By.Column)))
			}
		}
		t.Cubes, t.Histograms, t.CubeHistograms, t.QuasiCubes = nil, nil, nil, nil
		for _, p := range d.Proposals {
			if p.declare != nil {
				p.declare(&t)
			}
		}
		c.Tables[d.Table] = t
		for _, j := range d.Joins {
			fk := config.ForeignKey{Table: s.tableAt(j.Parent).Name, Columns: schema.Names(j.From), References: j.Table, ReferencedColumns: schema.Names(j.To)}
			if j.Loose && !slices.ContainsFunc(c.ForeignKeys, func(o config.ForeignKey) bool { return o.Table == fk.Table && slices.Equal(o.Columns, fk.Columns) }) {
				c.ForeignKeys = append(c.ForeignKeys, fk)
			}
		}
	}
	return &c
}
