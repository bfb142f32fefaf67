package percentile

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"vitess.io/vitess/go/vt/sqlparser"

	"github.com/aqua-aqp/aqua/internal/parse"
	"github.com/aqua-aqp/aqua/internal/plan"
	"github.com/aqua-aqp/aqua/internal/sqltext"
)

type rewriter struct {
	Calls
	mode sqltext.Mode
}

// maxDepth bounds the text, which holds each nested FROM several times.
const maxDepth = 8

// statement rewrites the SELECTs in parentheses, and then those at the text's own level.
func (r *rewriter) statement(text string, depth int) string {
	if depth > maxDepth && r.err == nil {
		r.err = fmt.Errorf("aqua: APPROX_PERCENTILE is nested more than %d SELECTs deep", maxDepth)
	}
	if r.err != nil {
		return text
	}
	var edits []edit
	s := scan(text, r.mode)
	for i := 0; i < s.len(); i++ {
		if s.at(i).Is("(") && s.at(i+1).IsAny("select", "with") {
			inner := s.cut(i+1, s.closing(i))
			if strings.Contains(strings.ToLower(inner.text()), function) {
				edits = append(edits, edit{inner.at(0).Pos, inner.at(inner.len() - 1).End(), r.statement(inner.text(), depth+1)})
			}
			i += inner.len()
		}
	}
	s, edits = scan(apply(text, edits), r.mode), nil
	for from := s.find(0, "select"); from < s.len(); {
		to := s.find(from, "union", "intersect", "except", ";")
		edits, from = append(edits, r.block(s.cut(from, to))...), s.find(to, "select")
	}
	if r.err != nil {
		return text
	}
	return apply(s.src, edits)
}

// selection is the parts of one SELECT that decide its groups.
type selection struct {
	items       []span
	from, where span
	keys        []string
	aliases     []string // that the keys are taken to mean, quoted
	rollup      bool
}

var afterGroup = []string{"having", "window", "order", "limit", "for", "lock", "into", "procedure"}

func (r *rewriter) selection(s span) selection {
	first := 1
	for s.at(first).IsAny("all", "distinct", "distinctrow", "high_priority", "straight_join", "sql_small_result", "sql_big_result",
		"sql_buffer_result", "sql_cache", "sql_no_cache", "sql_calc_found_rows") {
		first++
	}
	from := s.find(first, "from")
	end := s.find(from, afterGroup...)
	group := min(s.find(from, "group"), end)
	where := min(s.find(from, "where"), group)
	sel := selection{items: s.cut(first, from).list(), from: s.cut(min(from+1, where), where), where: s.cut(where, group)}
	if sel.rollup = end-group > 3 && s.at(end-2).Is("with") && s.at(end-1).Is("rollup"); sel.rollup {
		end -= 2
	}
	for _, key := range s.cut(min(group+2, end), end).list() {
		sel.keys = append(sel.keys, r.resolve(key, sel.items, &sel.aliases))
	}
	return sel
}

// aliased splits a select item. The alias is "" if it has none.
func (r *rewriter) aliased(item span) (value span, alias string) {
	if n := item.len(); n > 2 && item.at(n-2).Is("as") {
		return item.cut(0, n-2), strings.Trim(item.at(n-1).Name(), `'"`)
	}
	// Only a parser can tell an alias without AS from the end of an expression.
	if tree, refusal := parse.Select("SELECT "+item.text(), r.mode); refusal == nil {
		if e, ok := tree.Root.GetColumns()[0].(*sqlparser.AliasedExpr); ok && !e.As.IsEmpty() {
			return item.cut(0, item.len()-1), e.As.String()
		}
	}
	return item, ""
}

// resolve writes a GROUP BY key without positions and aliases.
func (r *rewriter) resolve(key span, items []span, aliases *[]string) string {
	if key.at(key.len()-1).IsAny("asc", "desc") {
		key = key.cut(0, key.len()-1)
	}
	if n, err := strconv.Atoi(key.text()); err == nil && n >= 1 && n <= len(items) {
		value, _ := r.aliased(items[n-1])
		return "(" + value.text() + ")"
	}
	var edits []edit
	key = scan(key.text(), r.mode)
	for i, t := range key.tokens {
		if !t.IsName() || key.at(i-1).Is(".") || key.at(i+1).IsAny(".", "(", "from") {
			continue
		}
		for _, item := range items {
			if value, alias := r.aliased(item); standsFor(t.Name(), value, alias) {
				edits = append(edits, edit{t.Pos, t.End(), "(" + value.text() + ")"})
				name := sqltext.Name(strings.ToLower(alias))
				if alias != "" && !strings.EqualFold(value.at(value.len()-1).Name(), alias) && !slices.Contains(*aliases, name) {
					*aliases = append(*aliases, name)
				}
				break
			}
		}
	}
	return "(" + apply(key.src, edits) + ")"
}

// standsFor reports whether a name in GROUP BY means a select item. A column goes before
// an alias, and without a schema the only columns known are those that the item reads.
func standsFor(name string, value span, alias string) bool {
	named := func(t sqltext.Token) bool { return t.IsName() && strings.EqualFold(t.Name(), name) }
	if value.len() == 3 && value.at(1).Is(".") && named(value.at(2)) {
		return alias == "" || strings.EqualFold(alias, name)
	}
	for i, t := range value.tokens {
		if named(t) && !value.at(i+1).IsAny("(", "from") && !value.at(i-1).Is("as") && !value.at(i-2).Is("interval") {
			return false
		}
	}
	return strings.EqualFold(alias, name)
}

// block rewrites one SELECT, whose subqueries have no calls left.
func (r *rewriter) block(s span) []edit {
	var edits []edit
	var sel selection
	var args []string
	shares := map[string][]string{}
	for i := 0; i < s.len(); i++ {
		if !s.isCall(i) {
			continue
		}
		if args == nil {
			sel = r.selection(s)
		}
		end := s.closing(i + 1)
		parts := s.cut(i+2, end).list()
		if len(parts) != 2 || end == s.len() || s.at(end+1).Is("over") || sel.from.len() == 0 || parts[0].at(0).Is("distinct") {
			r.err = errUsage
			return nil
		}
		arg, p := parts[0].text(), parts[1].text()
		if n, err := strconv.Atoi(strings.TrimPrefix(p, "?")); err == nil && p[0] == '?' {
			r.shares = append(r.shares, n)
		} else if !isShare(p) {
			r.err = errShare
			return nil
		}
		if shares[arg] = append(shares[arg], p); len(shares[arg]) == 1 {
			args = append(args, arg)
		}
		edits, i = append(edits, edit{s.at(i).Pos, s.at(end).End(), sel.value(slices.Index(args, arg), len(shares[arg])-1)}), end
	}
	if args == nil {
		return nil
	}
	for _, item := range sel.items {
		if _, alias := r.aliased(item); alias == "" && slices.ContainsFunc(item.tokens, func(t sqltext.Token) bool { return t.Is(function) }) {
			end := item.at(item.len() - 1).End()
			edits = append(edits, edit{end, end, " AS " + sqltext.Name(r.name(item))})
		}
	}
	joins := ")"
	for i, arg := range args {
		for _, level := range sel.levels() {
			joins += sel.join(table(i, level), sel.keys[:level], arg, shares[arg])
		}
	}
	start, end := sel.from.at(0).Pos, sel.from.at(sel.from.len()-1).End()
	return append(edits, edit{start, start, "("}, edit{end, end, joins})
}

// name is what the server would call an item without an alias.
func (r *rewriter) name(item span) string {
	const longest = 255
	name := sqltext.Replace(item.text(), r.mode, func(t sqltext.Token) (string, bool) { return "?", t.Kind == sqltext.Param })
	return strings.TrimSpace(strings.ToValidUTF8(name[:min(len(name), longest)], ""))
}

// levels lists the numbers of keys that the result's rows are grouped by, the finest first.
func (sel selection) levels() []int {
	levels := []int{len(sel.keys)}
	for n := len(sel.keys) - 1; sel.rollup && n >= 0; n-- {
		levels = append(levels, n)
	}
	return levels
}

func table(arg, level int) string { return fmt.Sprintf("_aqua_p%d_%d", arg, level) }

// value stands in for a call. A row of a ROLLUP belongs to the finest level whose group has all its rows.
func (sel selection) value(arg, share int) string {
	sql := ""
	for _, level := range slices.Backward(sel.levels()) {
		own := fmt.Sprintf("MIN(%s._aqua_v%d)", table(arg, level), share)
		if sql != "" {
			own = "IF(COUNT(*) = MAX(" + table(arg, level) + "._aqua_rows), " + own + ", " + sql + ")"
		}
		sql = own
	}
	return sql
}

// join gives each row the percentiles of its group. Equal values are counted first, since windows are slow.
func (sel selection) join(alias string, keys []string, arg string, shares []string) string {
	var names, counted []string
	for i, key := range keys {
		names, counted = append(names, plan.Key(i)), append(counted, key+" AS "+plan.Key(i))
	}
	counted = append(counted, "("+arg+") AS _aqua_v", "COUNT(*) AS _aqua_all", "COUNT("+arg+") AS _aqua_n")
	// If a table has a column named like one of the aliases, GROUP BY means that column and the keys here
	// are wrong. A second column of that name has the server refuse the statement as ambiguous.
	from := sel.from.text()
	for i, name := range sel.aliases {
		from += fmt.Sprintf(", (SELECT 1 AS %s) AS _aqua_alias%d", name, i)
		counted = append(counted, fmt.Sprintf("MIN(%s) AS _aqua_guard%d", name, i))
	}
	group := Over(names, "")
	ranked := "SELECT _aqua_c.*, SUM(_aqua_n)" + Over(names, "_aqua_v") + " AS _aqua_upto, SUM(_aqua_n)" + group + " AS _aqua_total, SUM(_aqua_all)" + group +
		" AS _aqua_rows FROM (SELECT " + sqltext.List(counted) + " FROM " + from + " " + sel.where.text() + plan.GroupBy(len(keys)+1) + ") AS _aqua_c"
	// Unlike a CASE, FIRST_VALUE keeps the argument's very type.
	picked, hits := append(slices.Clone(names), "_aqua_rows"), []string{"_aqua_total = 0"}
	for i, p := range shares {
		hits = append(hits, holds("_aqua_n", "_aqua_upto", "GREATEST(1, "+Share(p)+" * _aqua_total)"))
		picked = append(picked, "FIRST_VALUE(_aqua_v)"+Over(names, hits[i+1]+" DESC")+" AS _aqua_v"+strconv.Itoa(i))
	}
	return " LEFT JOIN (SELECT DISTINCT " + sqltext.List(picked) + " FROM (" + ranked + ") AS _aqua_w WHERE " + sqltext.Or(hits...) + ") AS " + alias +
		" ON " + sqltext.Pairs(sqltext.Columns(alias, names), "<=>", keys)
}
