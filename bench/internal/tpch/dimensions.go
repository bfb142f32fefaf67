package tpch

import (
	"fmt"
	"slices"
	"strings"
)

const suppliersPerPart = 4

func (g *Generator) regionRows(out *rowWriter) {
	for key, name := range regions {
		out.int(key).str(name, g.stream(regionSource, key).text(31, 115)).end()
	}
}

func (g *Generator) nationRows(out *rowWriter) {
	for key, n := range nations {
		out.int(key).str(n.name).int(n.region).str(g.stream(nationSource, key).text(31, 114)).end()
	}
}

func (g *Generator) supplierRows(out *rowWriter) {
	for key := 1; key <= g.suppliers; key++ {
		s := g.stream(supplierSource, key)
		writeParty(out, s, "Supplier", key)
		comment := s.text(25, 100)
		// Five in 10,000 have complaints, which Q16 excludes, and as many have praise.
		switch key % 2000 {
		case 37:
			comment = "Customer " + comment[20:] + " Complaints"
		case 1037:
			comment = "Customer " + comment[20:] + " Recommends"
		}
		out.str(comment).end()
	}
}

func (g *Generator) customerRows(out *rowWriter) {
	for key := 1; key <= g.customers; key++ {
		s := g.stream(customerSource, key)
		writeParty(out, s, "Customer", key)
		out.str(s.pick(segments), s.text(29, 116)).end()
	}
}

// writeParty writes the six columns that suppliers and customers share.
func writeParty(out *rowWriter, s *stream, title string, key int) {
	nation := s.draw(0, len(nations)-1)
	phone := fmt.Sprintf("%d-%d-%d-%d", nation+10, s.uniform(100, 999), s.uniform(100, 999), s.uniform(1000, 9999))
	out.int(key).str(fmt.Sprintf("%s#%09d", title, key), s.address()).int(nation).str(phone).cents(s.draw(-99_999, 999_999))
}

func (g *Generator) partRows(out *rowWriter) {
	for key := 1; key <= g.parts; key++ {
		s := g.stream(partSource, key)
		var name []string
		for len(name) < 5 {
			if colour := colours[s.uniform(0, len(colours)-1)]; !slices.Contains(name, colour) {
				name = append(name, colour)
			}
		}
		maker := s.draw(1, 5)
		out.int(key).str(strings.Join(name, " "), fmt.Sprintf("Manufacturer#%d", maker))
		out.str(fmt.Sprintf("Brand#%d%d", maker, s.draw(1, 5)), s.pick(partTypes)).int(s.draw(1, 50))
		out.str(s.pick(containers)).cents(retailCents(key)).str(s.text(5, 22)).end()
	}
}

func (g *Generator) partSuppRows(out *rowWriter) {
	for part := 1; part <= g.parts; part++ {
		s := g.stream(partSuppSource, part)
		suppliers := g.suppliersOf(part)
		slices.Sort(suppliers[:])
		for _, supplier := range suppliers {
			out.int(part, supplier, s.draw(1, 9_999)).cents(s.draw(100, 100_000)).str(s.text(49, 198)).end()
		}
	}
}

func retailCents(part int) int { return 90_000 + part/10%20_001 + 100*(part%1000) }

func (g *Generator) suppliersOf(part int) (keys [suppliersPerPart]int) {
	n := g.suppliers
	step := n/suppliersPerPart + (part-1)/n
	// At very small scales the specification's step would repeat a supplier.
	for 2*step%n == 0 || 3*step%n == 0 {
		step++
	}
	for i := range keys {
		keys[i] = (part+i*step)%n + 1
	}
	return keys
}
