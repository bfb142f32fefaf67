package advisor

import (
	"cmp"
	"slices"
	"strings"

	"github.com/aqua-aqp/aqua/internal/config"
	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/kind/sample"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/schema"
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
		f, err := forecast(designs, q)
		if err != nil {
			return nil, err
		}
		p.Forecasts = append(p.Forecasts, f)
	}
	return p, nil
}

func forecast(designs []*Design, q *Query) (Forecast, error) {
	if q.Problem != "" {
		return Forecast{Line: q.Line, Text: q.Problem}, nil
	} else if q.Target.Err == 0 {
		return Forecast{Line: q.Line, Text: string(outcome.Requested) + ": the hint has err=0"}, nil
	}
	var texts []string
	served, missed := false, false
	for _, part := range q.parts {
		text := "table " + part.Source.Name + " gets no synopsis; it is small, or not among --table"
		if i := slices.IndexFunc(designs, func(d *Design) bool { return d.Table == part.Source.Name }); i >= 0 {
			ok, said, err := designs[i].forecast(q, part)
			if db.Fatal(err) {
				return Forecast{}, err
			} else if err != nil {
				said = "the server refuses it: " + err.Error()
			}
			text, served, missed = said, served || ok, missed || !ok
		}
		if !slices.Contains(texts, text) {
			texts = append(texts, text)
		}
	}
	return Forecast{Line: q.Line, Served: served && !missed, Text: strings.Join(texts, "; ")}, nil
}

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
