// Package dsn reads a data source name for the driver and for aquamigrate alike.
package dsn

import (
	"errors"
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
		return nil, withoutPassword(err)
	}
	_, query, _ := strings.Cut(params, "?")
	for param := range strings.SplitSeq(query, "&") {
		if Ours(param) && !strings.Contains(param, "=") { // the MySQL driver skips it silently
			return nil, fmt.Errorf("aqua: DSN parameter %s has no value", param)
		}
	}
	return cfg, nil
}

// withoutPassword replaces the MySQL driver's errors that quote the network or the schema.
// In a DSN that lacks its @ or its last slash, those are parts of the password.
func withoutPassword(err error) error {
	for _, quoting := range []string{"default addr for network", "invalid dbname"} {
		if strings.HasPrefix(err.Error(), quoting) {
			return errors.New("aqua: invalid DSN: write it as user:pass@tcp(host:3306)/schema")
		}
	}
	return fmt.Errorf("aqua: %w", err)
}

// Ours reports whether a parameter is Aqua's.
func Ours(name string) bool { return strings.HasPrefix(strings.ToLower(name), "aqua") }
