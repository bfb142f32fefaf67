package trial

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
)

// Distribution is a column of the population.
type Distribution struct {
	Column, Title string

	draw func(*rand.Rand) float64
}

func pareto(r *rand.Rand, shape float64) float64 { return math.Pow(1-r.Float64(), -1/shape) }

func either(r *rand.Rand, chance, then, otherwise float64) float64 {
	if r.Float64() < chance {
		return then
	}
	return otherwise
}

// Distributions lists the population's numeric columns.
var Distributions = []Distribution{
	{"uniform", "uniform", func(r *rand.Rand) float64 { return 4 * r.Float64() }},
	{"normal", "normal", func(r *rand.Rand) float64 { return 1 + r.NormFloat64()/4 }},
	{"exponential", "exponential", func(r *rand.Rand) float64 { return 2 * r.ExpFloat64() }},
	{"bimodal", "9 in 10 near 1, the rest near 20", func(r *rand.Rand) float64 { return either(r, 0.1, 20, 1) + r.NormFloat64()/10 }},
	{"lognormal", "lognormal, σ = 2", func(r *rand.Rand) float64 { return math.Exp(2 * r.NormFloat64()) }},
	{"pareto", "Pareto, α = 1.5", func(r *rand.Rand) float64 { return 0.7 * pareto(r, 1.5) }},
	{"giants", "small, and 1 in 2,000 a giant", func(r *rand.Rand) float64 { return either(r, 0.0005, 1e4, 2) * r.Float64() }},
	{"signed", "signed, both tails Pareto, α = 2", func(r *rand.Rand) float64 { return 1 + either(r, 0.5, 1, -1)*(pareto(r, 2)-1) }},
	{"zeros", "9 in 10 zero", func(r *rand.Rand) float64 { return either(r, 0.1, 1+r.ExpFloat64(), 0) }},
	{"constant", "constant", func(*rand.Rand) float64 { return 2.5 }},
}

// Config is the design that the population is meant to get.
const Config = "cubes: false\ntables: {population: {rate: 10%, strata: [stratum], group_rows: 300}}\n"

// Population returns the statements that make table population, the same each time. Beside the Distributions it has
// digit, uniform from 0 to 9; stratum, where each value has 3/4 of the rows of the one before; and
// zone, where values 0 and 1 share all but 1 row in 100 with value 2 and 1 in 1,000 with value 3.
func Population(rows int) []string {
	create := "CREATE TABLE population (id INT PRIMARY KEY, digit INT NOT NULL, stratum INT NOT NULL, zone INT NOT NULL"
	for _, d := range Distributions {
		create += ", " + d.Column + " DOUBLE NOT NULL"
	}
	statements := []string{create + ", KEY (zone))"}
	r := rand.New(rand.NewPCG(1, 2))
	var batch []string
	for id := 1; id <= rows; id++ {
		zone := id % 2
		if id%100 == 1 {
			zone = 2
		} else if id%1000 == 2 {
			zone = 3
		}
		row := fmt.Sprintf("(%d, %d, %d, %d", id, r.IntN(10), min(19, int(r.ExpFloat64()/math.Log(4.0/3))), zone)
		for _, d := range Distributions {
			row += fmt.Sprintf(", %.6e", d.draw(r))
		}
		if batch = append(batch, row+")"); len(batch) == 2000 || id == rows {
			statements, batch = append(statements, "INSERT INTO population VALUES "+strings.Join(batch, ", ")), batch[:0]
		}
	}
	return append(statements, "ANALYZE TABLE population")
}
