package sqltext

import (
	"strconv"
	"strings"
)

// Marker is the numbered placeholder for the user's i-th argument, counted from zero.
// Numbers let a placeholder move, repeat and vanish in a rewrite.
func Marker(i int) string { return "?" + strconv.Itoa(i) }

// NumberParams replaces each ? with its Marker and counts them.
func NumberParams(sql string, mode Mode) (string, int) {
	n := 0
	out := Replace(sql, mode, func(t Token) (string, bool) {
		if t.Kind != Param {
			return "", false
		}
		n++
		return Marker(n - 1), true
	})
	return out, n
}

// Bind turns Markers back into ? and lists the arguments in their new order.
func Bind[T any](sql string, mode Mode, args []T) (string, []T) {
	if len(args) == 0 {
		return sql, nil
	}
	var bound []T
	out := Replace(sql, mode, func(t Token) (string, bool) {
		if t.Kind != Param {
			return "", false
		}
		i, err := strconv.Atoi(t.Text[1:])
		if err != nil || i >= len(args) {
			return "", false
		}
		bound = append(bound, args[i])
		return "?", true
	})
	return out, bound
}

// Replace rewrites the tokens for which with returns true and keeps all other text.
func Replace(sql string, mode Mode, with func(Token) (string, bool)) string {
	var b strings.Builder
	done := 0
	s := Scan(sql, mode)
	for t := s.Raw(); t.Kind != EOF; t = s.Raw() {
		if text, ok := with(t); ok {
			b.WriteString(sql[done:t.Pos])
			b.WriteString(text)
			done = t.End()
		}
	}
	if done == 0 {
		return sql
	}
	return b.String() + sql[done:]
}

// Piece is one statement of a longer text.
type Piece struct {
	Text   string // without the semicolon
	Pos    int    // offset of its first token that is not a comment
	Params int
}

// Split cuts text at semicolons and drops the pieces that hold only comments.
func Split(text string, mode Mode) []Piece {
	var pieces []Piece
	start, cur := 0, Piece{Pos: -1}
	s := Scan(text, mode)
	for {
		t := s.Next()
		if t.Kind != EOF && !t.Is(";") {
			if cur.Pos < 0 {
				cur.Pos = t.Pos
			}
			if t.Kind == Param {
				cur.Params++
			}
			continue
		}
		if cur.Pos >= 0 {
			cur.Text = text[start:t.Pos]
			pieces = append(pieces, cur)
		}
		if t.Kind == EOF {
			return pieces
		}
		start, cur = t.End(), Piece{Pos: -1}
	}
}

// Redact removes every literal and comment, so that the text may enter a log or a span.
func Redact(sql string, mode Mode) string {
	return Replace(sql, mode, func(t Token) (string, bool) {
		switch t.Kind {
		case String, Number, Unclosed:
			return "?", true
		case Comment, Hint, Executable:
			return "", true
		}
		return "", false
	})
}
