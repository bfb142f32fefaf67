package advisor

import (
	"errors"
	"fmt"
	"slices"

	"github.com/aqua-aqp/aqua/hints"
	"github.com/aqua-aqp/aqua/internal/bind"
	"github.com/aqua-aqp/aqua/internal/config"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/parse"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/schema"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/target"
	"github.com/aqua-aqp/aqua/rewrite"
)

// Query is a statement of the workload.
type Query struct {
	config.Statement
	Target  target.Target
	Problem string // why it cannot be used, if it cannot
	parts   []*model.Query
	targets map[*model.Query]target.Target // of the parts
	nested  bool                           // the parts stand inside SQL that runs as it is, so only an exact answer serves
}

// over lists the parts of the query whose source is t.
func (q *Query) over(t *schema.Table) []*model.Query {
	return slices.DeleteFunc(slices.Clone(q.parts), func(p *model.Query) bool { return p.Source != t })
}

func (a *Advisor) readWorkload() error {
	usable := false
	for _, st := range config.Statements(a.request.Workload) {
		q := &Query{Statement: st, Target: target.Default(), targets: map[*model.Query]target.Target{}}
		if err := a.bindQuery(q); err != nil {
			q.Problem = err.Error()
			a.env.Note(fmt.Sprintf("workload line %d is not used: %s", st.Line, q.Problem))
		}
		a.Queries, usable = append(a.Queries, q), usable || q.Problem == ""
	}
	if a.request.Workload != "" && !usable {
		return errors.New("the workload has no statement that synopses can serve")
	}
	return nil
}

func (a *Advisor) bindQuery(q *Query) error {
	text, asked, err := hints.Cut(q.Text, sqltext.Mode{})
	if err != nil {
		return err
	} else if asked != nil {
		q.Target = *asked
	}
	bound, refusal := a.bind(text)
	if refusal != nil {
		// The aggregations nested in it may still be read from cubes.
		done := 0
		for _, n := range sqltext.NestedSelects(text, sqltext.Mode{}) {
			nestable := refusal.Reason == outcome.Join || refusal.Reason == outcome.Unsupported
			if inner, r := a.bind(text[n.Start:n.End]); nestable && n.Start > done && r == nil && inner.Source != nil && len(inner.Aggs) > 0 {
				q.parts, q.targets[inner], q.nested, done = append(q.parts, inner), q.Target, true, n.End
			}
		}
		if q.nested {
			return nil
		}
		return refusal
	}
	if !bound.Aggregates() && bound.Inputs == nil && q.Target.Rows == 0 {
		return outcome.Refuse(outcome.NoAggregate, "the query has no aggregate to estimate")
	}
	for _, part := range rewrite.Parts(&plan.Request{Query: bound, Target: q.Target}) {
		q.parts, q.targets[part.Query] = append(q.parts, part.Query), part.Target
	}
	return nil
}

func (a *Advisor) bind(text string) (*model.Query, *outcome.Refusal) {
	tree, refusal := parse.Select(text, sqltext.Mode{})
	if refusal != nil {
		return nil, refusal
	}
	bound, refusal := bind.Select(tree, bind.World{Schema: a.Schema, Current: a.Schema.Name})
	return bound.Query, refusal
}
