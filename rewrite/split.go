package rewrite

import (
	"slices"

	"github.com/aqua-aqp/aqua/internal/expr"
	"github.com/aqua-aqp/aqua/internal/model"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/stored"
)

// inParts restates a request whose aggregates need different synopses as an outer request and its inputs, or returns nil.
func inParts(req *plan.Request) (outer *plan.Request, inputs []*plan.Request) {
	q := req.Query.Split()
	if q == nil || req.Known != nil {
		return nil, nil
	}
	outer = new(*req)
	outer.Query = q
	combines := slices.ContainsFunc(q.Items, func(e *expr.Expr) bool { return e.Op != expr.Aggregate && e.Has(expr.Aggregate) })
	for _, input := range q.Inputs {
		inner := inputOf(outer, input, true, combines || q.Having != nil || q.Limit != nil)
		if combines || q.Limit != nil { // the errors of two values add up
			inner.Target.Err /= 2 + 2*inner.Target.Err
		}
		inputs = append(inputs, inner)
	}
	return outer, inputs
}

// Parts lists the requests on single tables from which a request can be answered.
func Parts(req *plan.Request) (parts []*plan.Request) {
	inputs := inputsOf(req)
	if inputs == nil {
		_, inputs = inParts(req)
	}
	if inputs == nil {
		return []*plan.Request{req}
	}
	for _, input := range inputs {
		parts = append(parts, Parts(input)...)
	}
	return parts
}

// split plans a request in parts, if that brings in a synopsis which does not serve the whole. Else it returns nil.
func split(req *plan.Request, snap *stored.Snapshot, whole *choice) plan.Plan {
	outer, inputs := inParts(req)
	c, gains := &composite{req: outer, inputs: inputs}, false
	for _, input := range inputs {
		options, refusal := choose(input, snap)
		if refusal != nil {
			return nil
		}
		c.plans = append(c.plans, options)
		gains = gains || input.Query.Has(model.CountDistinct, model.Percentile) && slices.ContainsFunc(options.plans, func(p *named) bool {
			return !slices.ContainsFunc(whole.plans, func(o *named) bool { return o.name == p.name })
		})
	}
	if !gains {
		return nil
	}
	return c
}
