package percentile

import (
	"slices"

	"github.com/aqua-aqp/aqua/internal/sqltext"
)

// span is a run of tokens in a text.
type span struct {
	src    string
	tokens []sqltext.Token
}

func scan(text string, mode sqltext.Mode) span {
	s, scanner := span{src: text}, sqltext.Scan(text, mode)
	for t := scanner.Next(); t.Kind != sqltext.EOF; t = scanner.Next() {
		s.tokens = append(s.tokens, t)
	}
	return s
}

func (s span) len() int              { return len(s.tokens) }
func (s span) cut(from, to int) span { return span{s.src, s.tokens[from:to]} }

// at is EOF outside the span.
func (s span) at(i int) sqltext.Token {
	if i < 0 || i >= s.len() {
		return sqltext.Token{}
	}
	return s.tokens[i]
}

func (s span) text() string {
	if s.len() == 0 {
		return ""
	}
	return s.src[s.tokens[0].Pos:s.tokens[s.len()-1].End()]
}

// closing finds the parenthesis that closes the one at i, or returns the span's length.
func (s span) closing(i int) int {
	for depth := 0; i < s.len(); i++ {
		if s.tokens[i].Is("(") {
			depth++
		} else if s.tokens[i].Is(")") {
			if depth--; depth == 0 {
				break
			}
		}
	}
	return i
}

// find gives the first of some words from a position on and outside parentheses, or the span's length.
func (s span) find(from int, words ...string) int {
	for i := from; i < s.len(); i++ {
		// An index hint may say FOR GROUP BY, and a column may be named after a keyword.
		otherwise := s.at(i-1).IsAny(".", "for") || s.at(i).Is("for") && s.at(i+1).IsAny("join", "group", "order", "system_time") ||
			s.at(i).Is("window") && !s.at(i+2).Is("as")
		if s.at(i).IsAny(words...) && !otherwise {
			return i
		} else if s.at(i).Is("(") {
			i = s.closing(i)
		}
	}
	return s.len()
}

// list splits the span at its commas.
func (s span) list() []span {
	var items []span
	for from := 0; from < s.len(); {
		to := s.find(from, ",")
		items, from = append(items, s.cut(from, to)), to+1
	}
	return items
}

// isCall reports whether a call of the function starts at i.
func (s span) isCall(i int) bool {
	return s.at(i).Is(function) && s.at(i+1).Is("(") && !s.at(i-1).Is(".")
}

// edit replaces a stretch of text, which may be empty.
type edit struct {
	from, to int
	text     string
}

func apply(text string, edits []edit) string {
	slices.SortStableFunc(edits, func(a, b edit) int { return a.from - b.from })
	for _, e := range slices.Backward(edits) {
		text = text[:e.from] + e.text + text[e.to:]
	}
	return text
}
