package aqua

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/go-sql-driver/mysql"

	"github.com/aqua-aqp/aqua/internal/dsn"
)

// takeParams moves Aqua's parameters from cfg into the options, so that they never reach the server.
func (o *options) takeParams(cfg *mysql.Config) error {
	for _, name := range slices.Sorted(maps.Keys(cfg.Params)) {
		if !dsn.Ours(name) {
			continue
		}
		if err := o.setParam(name, strings.ToLower(cfg.Params[name])); err != nil {
			return fmt.Errorf("aqua: DSN parameter %s: %w", name, err)
		}
		delete(cfg.Params, name)
	}
	return nil
}

func (o *options) setParam(name, value string) error {
	choose := func(into *bool, yes, no string) error {
		if *into = value == yes; value != yes && value != no {
			return fmt.Errorf("must be %s or %s", yes, no)
		}
		return nil
	}
	switch name {
	case "aquaApprox":
		return choose(&o.approximate, "on", "off")
	case "aquaBounds":
		return choose(&o.boundColumns, "columns", "off")
	case "aquaTrace":
		return choose(&o.traceAll, "all", "hinted")
	case "aquaBackground":
		return choose(&o.background, "on", "off")
	case "aquaAudit":
		digits, percent := strings.CutSuffix(value, "%")
		share, err := strconv.ParseFloat(digits, 64)
		if percent {
			share /= 100
		}
		if o.audit = share; err != nil || !(share >= 0 && share <= 1) || !percent && share == 1 {
			return errors.New("must be a share from 0% to 100%, such as 1% or 0.01")
		}
		return nil
	}
	return errors.New("unknown; use aquaApprox, aquaBounds, aquaAudit, aquaTrace or aquaBackground")
}
