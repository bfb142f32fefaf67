// Package sqltext reads and writes SQL at the level of tokens. It is the one
// place that quotes names and values.
package sqltext

import "strings"

// Mode holds the parts of sql_mode that change where a token ends.
type Mode struct {
	ANSIQuotes  bool
	NoBackslash bool
}

// Kind classifies a token.
type Kind uint8

const (
	EOF        Kind = iota
	Word            // a keyword or an unquoted name
	Quoted          // a quoted name
	String          // a string literal, with its quotes
	Number          // a decimal, hexadecimal or binary number
	Param           // ? or, in Aqua's own SQL, ?N
	Variable        // @name or @@name
	Punct           // any other single byte
	Comment         // skipped by the server
	Hint            // /*+ ... */
	Executable      // /*! ... */ or /*M! ... */, which the server may run
	Unclosed        // a quote or comment that never ends
)

// Token is a slice of the scanned text.
type Token struct {
	Kind Kind
	Text string
	Pos  int
}

// End is the offset just past the token.
func (t Token) End() int { return t.Pos + len(t.Text) }

// Is reports whether the token is the given keyword or punctuation.
func (t Token) Is(s string) bool {
	return (t.Kind == Word || t.Kind == Punct) && len(t.Text) == len(s) && strings.EqualFold(t.Text, s)
}

// IsAny reports whether the token is one of the given keywords.
func (t Token) IsAny(words ...string) bool {
	for _, w := range words {
		if t.Is(w) {
			return true
		}
	}
	return false
}

// IsName reports whether the token can name a table or a column.
func (t Token) IsName() bool { return t.Kind == Word || t.Kind == Quoted }

// Name returns the token without its quotes.
func (t Token) Name() string {
	if t.Kind != Quoted {
		return t.Text
	}
	q := t.Text[:1]
	return strings.ReplaceAll(t.Text[1:len(t.Text)-1], q+q, q)
}

// Scanner splits SQL into tokens without allocating. A copy is a bookmark.
type Scanner struct {
	src  string
	pos  int
	mode Mode
}

// Scan starts at the beginning of src.
func Scan(src string, mode Mode) Scanner { return Scanner{src: src, mode: mode} }

// Next returns the next token that is not a comment or an optimizer hint.
func (s *Scanner) Next() Token {
	for {
		if t := s.Raw(); t.Kind != Comment && t.Kind != Hint {
			return t
		}
	}
}

// Peek returns what Next would, without advancing.
func (s Scanner) Peek() Token { return s.Next() }

// Raw returns the next token, comments included.
func (s *Scanner) Raw() Token {
	for s.pos < len(s.src) && isSpace(s.src[s.pos]) {
		s.pos++
	}
	start := s.pos
	kind := s.advance()
	return Token{Kind: kind, Text: s.src[start:s.pos], Pos: start}
}

func (s *Scanner) advance() Kind {
	if s.pos >= len(s.src) {
		return EOF
	}
	c := s.src[s.pos]
	switch {
	case isDigit(c):
		return s.number()
	case isWordByte(c):
		s.skip(isWordByte)
		return Word
	case c == '\'', c == '"' && !s.mode.ANSIQuotes:
		return s.quoted(String, !s.mode.NoBackslash)
	case c == '`', c == '"':
		return s.quoted(Quoted, false)
	case c == '?':
		s.pos++
		s.skip(isDigit)
		return Param
	case c == '@':
		s.skip(func(c byte) bool { return c == '@' })
		s.skip(func(c byte) bool { return isWordByte(c) || c == '.' })
		return Variable
	case c == '#', c == '-' && s.at(1) == '-' && s.at(2) <= ' ':
		s.skip(func(c byte) bool { return c != '\n' })
		return Comment
	case c == '/' && s.at(1) == '*':
		return s.comment()
	}
	s.pos++
	return Punct
}

func (s *Scanner) at(offset int) byte {
	if s.pos+offset >= len(s.src) {
		return 0
	}
	return s.src[s.pos+offset]
}

func (s *Scanner) skip(while func(byte) bool) {
	for s.pos < len(s.src) && while(s.src[s.pos]) {
		s.pos++
	}
}

func (s *Scanner) number() Kind {
	if s.at(0) == '0' && (s.at(1) == 'x' || s.at(1) == 'b') {
		s.skip(isWordByte)
		return Number
	}
	s.skip(isDigit)
	fraction := s.at(0) == '.'
	if fraction {
		s.pos++
		s.skip(isDigit)
	}
	if s.at(0)|0x20 == 'e' && (isDigit(s.at(1)) || (s.at(1) == '-' || s.at(1) == '+') && isDigit(s.at(2))) {
		s.pos += 2
		s.skip(isDigit)
		return Number
	}
	if !fraction && isWordByte(s.at(0)) { // a name may start with digits
		s.skip(isWordByte)
		return Word
	}
	return Number
}

func (s *Scanner) quoted(kind Kind, escapes bool) Kind {
	quote := s.src[s.pos]
	for s.pos++; s.pos < len(s.src); s.pos++ {
		switch c := s.src[s.pos]; {
		case c == '\\' && escapes, c == quote && s.at(1) == quote:
			s.pos++
		case c == quote:
			s.pos++
			return kind
		}
	}
	s.pos = len(s.src)
	return Unclosed
}

func (s *Scanner) comment() Kind {
	kind := Comment
	switch {
	case s.at(2) == '+':
		kind = Hint
	case s.at(2) == '!', s.at(2) == 'M' && s.at(3) == '!':
		kind = Executable
	}
	n := strings.Index(s.src[s.pos+2:], "*/")
	if n < 0 {
		s.pos = len(s.src)
		return Unclosed
	}
	s.pos += n + 4
	return kind
}

func isSpace(c byte) bool { return c == ' ' || c >= '\t' && c <= '\r' }
func isDigit(c byte) bool { return c >= '0' && c <= '9' }
func isWordByte(c byte) bool {
	return c|0x20 >= 'a' && c|0x20 <= 'z' || isDigit(c) || c == '_' || c == '$' || c >= 0x80
}
