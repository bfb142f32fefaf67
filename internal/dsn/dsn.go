// Package dsn reads a data source name for the driver and for aquamigrate alike.
package dsn

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/go-sql-driver/mysql"
)

// A bare percent sign, as in aquaAudit=1%, is not valid URL escaping.
var barePercent = regexp.MustCompile(`(?i)([?&]aqua\w*=[^&%]*)%(&|$)`)

// Parse reads any DSN of go-sql-driver/mysql, with or without aqua+mysql:// before it.
// Aqua's parameters are left in Params.
func Parse(text string) (*mysql.Config, error) {
	text = strings.TrimPrefix(text, "aqua+mysql://")
	cut := strings.LastIndexByte(text, '/') + 1 // what comes before may be a password
	params := text[cut:]
	for barePercent.MatchString(params) {
		params = barePercent.ReplaceAllString(params, "${1}%25${2}")
	}
	cfg, err := mysql.ParseDSN(text[:cut] + params)
	if err != nil {
		return nil, fmt.Errorf("aqua: %w", err)
	}
	_, query, _ := strings.Cut(params, "?")
	for param := range strings.SplitSeq(query, "&") {
		if Ours(param) && !strings.Contains(param, "=") { // the MySQL driver skips it silently
			return nil, fmt.Errorf("aqua: DSN parameter %s has no value", param)
		}
	}
	return cfg, nil
}

// Ours reports whether a parameter is Aqua's.
func Ours(name string) bool { return strings.HasPrefix(strings.ToLower(name), "aqua") }
