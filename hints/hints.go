// Package hints finds, parses and removes the APPROX hint.
package hints

import (
	"errors"
	"strings"

	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/target"
)

// Cut returns the statement without its APPROX hint, and what the hint asks for.
// The target is nil when there is no hint. A malformed hint is removed too, and reported.
func Cut(sql string, mode sqltext.Mode) (rest string, t *target.Target, err error) {
	if !strings.Contains(sql, "/*+") {
		return sql, nil, nil
	}
	var found []string
	rest = sqltext.Replace(sql, mode, func(tok sqltext.Token) (string, bool) {
		if tok.Kind != sqltext.Hint {
			return "", false
		}
		others, settings, cutErr := cutComment(tok.Text[3 : len(tok.Text)-2])
		if len(settings) == 0 {
			return "", false
		}
		found, err = append(found, settings...), errors.Join(err, cutErr)
		if strayKey(others) {
			err = errors.Join(err, errors.New("aqua: APPROX takes its keys in parentheses, as in APPROX(err=5%)"))
		}
		if strings.Trim(others, " \t\r\n,") == "" {
			if strings.HasSuffix(sql[:tok.Pos], "--") {
				return "/**/", true // a space would start a comment
			}
			return " ", true
		}
		return "/*+" + others + "*/", true
	})
	switch {
	case len(found) == 0:
		return sql, nil, nil
	case err != nil:
		return rest, nil, err
	case len(found) > 1:
		return rest, nil, errors.New("aqua: the statement has more than one APPROX hint; keep one")
	}
	parsed, err := Parse(found[0])
	if err != nil {
		return rest, nil, err
	}
	return rest, &parsed, nil
}

// strayKey reports whether a key=value stands outside all parentheses, where it would be ignored in silence.
func strayKey(body string) bool {
	s, depth := sqltext.Scan(body, sqltext.Mode{}), 0
	for t := s.Next(); t.Kind != sqltext.EOF; t = s.Next() {
		switch {
		case t.Is("("):
			depth++
		case t.Is(")"):
			depth--
		case t.Is("=") && depth <= 0:
			return true
		}
	}
	return false
}

// cutComment separates the settings of each APPROX in a hint comment from the other hints.
func cutComment(body string) (others string, settings []string, err error) {
	s := sqltext.Scan(body, sqltext.Mode{})
	depth, done := 0, 0
	for t := s.Next(); t.Kind != sqltext.EOF; t = s.Next() {
		switch {
		case t.Is("("):
			depth++
		case t.Is(")"):
			depth--
		case depth == 0 && t.Is("approx"):
			others += body[done:t.Pos] + " "
			open := s.Peek()
			if !open.Is("(") {
				settings, done = append(settings, ""), t.End()
				continue
			}
			inside, after, closed := strings.Cut(body[open.End():], ")")
			if !closed {
				return others, append(settings, ""), errors.New("aqua: the APPROX hint has no closing parenthesis; add one")
			}
			tail, more, err := cutComment(after)
			return others + tail, append(append(settings, inside), more...), err
		}
	}
	return others + body[done:], settings, nil
}
