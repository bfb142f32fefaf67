package aqua

import (
	"context"
	"database/sql/driver"
	"errors"
	"slices"

	"github.com/aqua-aqp/aqua/internal/answer"
	"github.com/aqua-aqp/aqua/internal/audit"
	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/outcome"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/result"
	"github.com/aqua-aqp/aqua/internal/target"
	"github.com/aqua-aqp/aqua/internal/telemetry"
)

// read runs a SELECT, as its hint or its context asks.
func (s *stmt) read(ctx context.Context, args []driver.Value) (driver.Rows, error) {
	c, w := s.conn, wishOf(ctx)
	asked, mode := s.hint, s.mode
	if asked == nil && w.target != nil {
		if w.err != nil {
			return nil, w.err
		}
		var err error
		if mode, err = c.mode(ctx, s.text); err != nil {
			return nil, err
		}
		asked = w.target
	}
	if asked == nil && !c.connector.options.traceAll {
		return s.open(ctx, args)
	}
	ctx, span := c.connector.shared.Telemetry.Query(ctx, s.text, mode, c.connector.cfg.DBName, asked)
	var rows driver.Rows
	var err error
	if asked == nil {
		if rows, err = s.open(ctx, args); err == nil {
			return result.Stream{Columns: db.ColumnsOf(rows), Done: span.End}.Wrap(rows), nil
		}
	} else {
		h := &hinted{stmt: s, ctx: ctx, span: span, report: reportOf(ctx), query: answer.Query{
			Statement: c.connector.engine.Statement(s.text, mode), Target: *asked, Args: args, Conn: c.own, Session: c.session,
			Prepared: s.prepared != nil,
		}}
		h.bounds = asked.Bounds == target.BoundsColumns || asked.Bounds == "" && c.connector.options.boundColumns
		rows, err = h.run(w.exact)
	}
	if err != nil {
		c.session.Unsure()
		span.End(err)
	}
	return rows, err
}

// hinted is one execution of a hinted query. Whatever returns rows ends the span, at the latest when they are closed.
type hinted struct {
	*stmt
	ctx    context.Context
	query  answer.Query
	bounds bool // add columns
	span   *telemetry.Query
	report *Report // may be nil
}

func (h *hinted) run(exact bool) (driver.Rows, error) {
	c, q := h.conn.connector, h.query
	if q.Target.Rows > 0 && q.Aggregates() {
		return nil, errors.New(`aqua: APPROX key "rows": it is for a query without aggregates; remove it`)
	}
	if err := q.Check(q.Args); err != nil {
		return nil, err
	}
	refusal, err := h.forced(exact)
	if refusal == nil && err == nil {
		var a *plan.Answer
		if a, refusal, err = c.engine.Answer(h.ctx, q); a != nil {
			return h.present(a), nil
		}
	}
	if err != nil {
		return nil, err
	}
	h.span.Refused(refusal)
	h.report.refused(refusal)
	harmless := []outcome.Reason{outcome.Requested, outcome.Disabled, outcome.Unreadable, outcome.NoAggregate, outcome.ExactIsCheap}
	failed := q.Target.Fallback == target.Error && !slices.Contains(harmless, refusal.Reason)
	if !failed && !answer.Explaining(h.ctx) {
		return h.fallBack()
	}
	// A fault in the statement itself is the better news.
	if err := h.validate(); err != nil {
		return nil, err
	} else if !answer.Explaining(h.ctx) {
		return nil, &FallbackError{Reason(refusal.Reason), refusal.Detail}
	}
	h.span.End(nil)
	return result.Held(nil), nil
}

// validate has the server check the statement without running it.
func (h *hinted) validate() error {
	text, _ := h.query.ExactSQL(h.query.Args)
	if len(h.query.Args) == 0 && h.query.Exact == "" {
		text = h.query.Text
	}
	stmt, err := h.conn.inner.PrepareContext(h.ctx, text)
	if err != nil {
		return err
	}
	return stmt.Close()
}

// forced says why synopses must not be tried.
func (h *hinted) forced(exact bool) (*outcome.Refusal, error) {
	switch {
	case exact || h.query.Target.Err == 0:
		return outcome.Refuse(outcome.Requested, "the exact answer was asked for"), nil
	case !h.conn.connector.options.approximate:
		return outcome.Refuse(outcome.Disabled, "aquaApprox is off"), nil
	}
	if coherent, err := h.conn.hook.Coherent(h.ctx); !coherent {
		return outcome.Refuse(outcome.Session, "the transaction has written on top of an older snapshot"), err
	}
	if h.prepared == nil || h.home == "" {
		return nil, nil
	}
	settings, err := h.conn.session.Settings(h.ctx)
	if err == nil && settings.Schema != h.home {
		return outcome.Refuse(outcome.Session, "the default schema has changed since the statement was prepared"), nil
	}
	return nil, err
}

// extend finds the columns that hold aggregates, and appends those that the hint adds.
func (h *hinted) extend(columns []db.Column) (all []db.Column, aggregates []int) {
	names := make([]string, len(columns))
	for i, c := range columns {
		names[i] = c.Name
	}
	all, aggregates = slices.Clone(columns), h.query.Layout.Aggregates(names)
	if h.bounds {
		for _, at := range aggregates {
			all = append(all, result.Double(names[at]+"_err"))
		}
		if h.query.Target.Rows > 0 && h.query.Readable() {
			all = append(all, result.Double("aqua_total"), result.Double("aqua_total_err"))
		}
	}
	return all, aggregates
}

func (h *hinted) held(a *plan.Answer) (rows driver.Rows, aggregates []int) {
	t := new(db.Table)
	t.Columns, aggregates = h.extend(a.Columns)
	for i, row := range a.Rows {
		row = slices.Clone(row)
		for _, at := range aggregates {
			if row.Null(at) {
				row = append(row, nil)
			} else {
				row = append(row, a.Cells[i][at].Err)
			}
		}
		if a.Total != nil {
			row = append(row, a.Total.Rows, a.Total.Err)
		}
		t.Rows = append(t.Rows, row[:len(t.Columns)])
	}
	return result.Held(nil, t), aggregates
}

func (h *hinted) present(a *plan.Answer) driver.Rows {
	rows, aggregates := h.held(a)
	h.report.answered(a, aggregates)
	h.span.Answered(a)
	h.conn.session.Answered()
	if auditor := h.conn.connector.auditor; a.Mode != outcome.Precomputed && a.Total == nil && auditor.Wants() {
		h.offer(auditor, a, aggregates)
	}
	h.span.End(nil)
	return rows
}

// offer hands an answer to the auditor, unless another connection could not see what this one saw.
func (h *hinted) offer(auditor *audit.Auditor, a *plan.Answer, aggregates []int) {
	took, tracker := h.span.Elapsed(), h.conn.session
	if open, err := tracker.InTransaction(h.ctx); open || err != nil || tracker.Temporary {
		return
	}
	if settings, err := tracker.Settings(h.ctx); err == nil {
		text, args := h.query.ExactSQL(db.Row(h.query.Args).Clone())
		auditor.Offer(audit.Case{SQL: text, Args: args, Settings: *settings, Answer: a.Clone(), Aggregates: aggregates, Took: took, Span: h.span.Link()})
	}
}

// fallBack runs the application's own statement, and adds the columns in Go.
func (h *hinted) fallBack() (rows driver.Rows, err error) {
	q := h.query
	end := h.conn.connector.shared.Telemetry.Fallback(h.ctx)
	if q.Exact == "" {
		rows, err = h.open(h.ctx, q.Args)
	} else {
		text, args := q.ExactSQL(q.Args)
		rows, err = h.conn.own.Open(h.ctx, text, args)
	}
	if err != nil {
		end(err)
		return nil, err
	}
	if q.Target.Rows > 0 && q.Readable() {
		chosen, total, err := result.Choose(rows, q.Target.Rows)
		if end(err); err != nil {
			return nil, err
		}
		rows, _ = h.held(&plan.Answer{Columns: chosen.Columns, Rows: chosen.Rows, Total: &plan.Total{Rows: float64(total)}})
		h.span.End(nil)
		return rows, nil
	}
	width := len(rows.Columns())
	columns, aggregates := h.extend(db.ColumnsOf(rows))
	return result.Stream{
		Columns: columns,
		Each: func(row db.Row) {
			h.report.addRow(columns, aggregates, row, nil)
			for i := range row[width:] {
				if row[width+i] = 0.0; row.Null(aggregates[i]) {
					row[width+i] = nil
				}
			}
		},
		Done: func(err error) {
			end(err)
			h.span.End(err)
		},
	}.Wrap(rows), nil
}
