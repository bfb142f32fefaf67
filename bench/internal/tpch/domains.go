package tpch

import (
	"strings"
	"time"
)

var regions = []string{"AFRICA", "AMERICA", "ASIA", "EUROPE", "MIDDLE EAST"}

var nations = []struct {
	name   string
	region int
}{
	{"ALGERIA", 0}, {"ARGENTINA", 1}, {"BRAZIL", 1}, {"CANADA", 1}, {"EGYPT", 4},
	{"ETHIOPIA", 0}, {"FRANCE", 3}, {"GERMANY", 3}, {"INDIA", 2}, {"INDONESIA", 2},
	{"IRAN", 4}, {"IRAQ", 4}, {"JAPAN", 2}, {"JORDAN", 4}, {"KENYA", 0},
	{"MOROCCO", 0}, {"MOZAMBIQUE", 0}, {"PERU", 1}, {"CHINA", 2}, {"ROMANIA", 3},
	{"SAUDI ARABIA", 4}, {"VIETNAM", 2}, {"RUSSIA", 3}, {"UNITED KINGDOM", 3}, {"UNITED STATES", 1},
}

var (
	segments     = []string{"AUTOMOBILE", "BUILDING", "FURNITURE", "MACHINERY", "HOUSEHOLD"}
	priorities   = []string{"1-URGENT", "2-HIGH", "3-MEDIUM", "4-NOT SPECIFIED", "5-LOW"}
	instructions = []string{"DELIVER IN PERSON", "COLLECT COD", "NONE", "TAKE BACK RETURN"}
	shipModes    = []string{"REG AIR", "AIR", "RAIL", "SHIP", "TRUCK", "MAIL", "FOB"}
	returnFlags  = []string{"R", "A"}

	partTypes = phrases("STANDARD SMALL MEDIUM LARGE ECONOMY PROMO",
		"ANODIZED BURNISHED PLATED POLISHED BRUSHED", "TIN NICKEL BRASS STEEL COPPER")
	containers = phrases("SM LG MED JUMBO WRAP", "CASE BOX BAG JAR PKG PACK CAN DRUM")
)

var colours = strings.Fields(`almond antique aquamarine azure beige bisque black blanched blue blush brown
	burlywood burnished chartreuse chiffon chocolate coral cornflower cornsilk cream cyan dark deep dim dodger drab
	firebrick floral forest frosted gainsboro ghost goldenrod green grey honeydew hot indian ivory khaki lace
	lavender lawn lemon light lime linen magenta maroon medium metallic midnight mint misty moccasin navajo navy
	olive orange orchid pale papaya peach peru pink plum powder puff purple red rose rosy royal saddle salmon sandy
	seashell sienna sky slate smoke snow spring steel tan thistle tomato turquoise violet wheat white yellow`)

// fillerWords starts with the words that Q13 looks for. Its length makes a
// given pair appear in about 1% of order comments.
var fillerWords = strings.Fields(`special pending unusual express packages requests accounts deposits
	final regular bold even silent quick careful idle busy early late spare
	pallets crates invoices parcels ledgers claims refunds notices
	arrive wait move settle clear return follow
	after before across beside among the`)

// Dates are days since firstDate.
var (
	firstDate    = time.Date(1992, 1, 1, 0, 0, 0, 0, time.UTC)
	currentDay   = day(1995, 6, 17)
	lastDay      = day(1998, 12, 31)
	lastOrderDay = lastDay - 151
	dates        = formatDates()
)

func day(year int, month time.Month, dayOfMonth int) int {
	return int(time.Date(year, month, dayOfMonth, 0, 0, 0, 0, time.UTC).Sub(firstDate) / (24 * time.Hour))
}

func formatDates() []string {
	out := make([]string, lastDay+1)
	for i := range out {
		out[i] = firstDate.AddDate(0, 0, i).Format(time.DateOnly)
	}
	return out
}

// phrases returns every way to take one word from each list.
func phrases(first string, rest ...string) []string {
	if len(rest) == 0 {
		return strings.Fields(first)
	}
	var out []string
	for word := range strings.FieldsSeq(first) {
		for _, tail := range phrases(rest[0], rest[1:]...) {
			out = append(out, word+" "+tail)
		}
	}
	return out
}
