package tpch

import "fmt"

type order struct {
	key, customer, day, clerk int
	priority, comment         string
	lines                     []line
}

type line struct {
	part, supplier, quantity       int
	price, discount, tax           int // hundredths
	shipDay, commitDay, receiptDay int
	returnFlag, status             string
	instruction, mode, comment     string
}

// OrderKey returns the key of the order at a position counted from 0. Eight
// keys in every 32 are used.
func OrderKey(position int) int { return position/8*32 + position%8 + 1 }

func (g *Generator) order(position int) order {
	s := g.stream(orderSource, position)
	buyer := s.draw(0, g.customers-g.customers/3-1)
	o := order{
		key:      OrderKey(position),
		customer: buyer + buyer/2 + 1, // every third customer never orders
		day:      s.draw(0, lastOrderDay),
		clerk:    s.draw(1, g.clerks),
		priority: s.pick(priorities),
		comment:  s.text(19, 78),
		lines:    make([]line, s.uniform(1, 7)), // not skewed, so skew keeps the table's size
	}
	for i := range o.lines {
		o.lines[i] = g.line(s, o.day)
	}
	return o
}

func (g *Generator) line(s *stream, orderDay int) line {
	l := line{
		part:        s.draw(1, g.parts),
		quantity:    s.draw(1, 50),
		discount:    s.draw(0, 10),
		tax:         s.draw(0, 8),
		shipDay:     orderDay + s.draw(1, 121),
		commitDay:   orderDay + s.draw(30, 90),
		returnFlag:  "N",
		status:      "F",
		instruction: s.pick(instructions),
		mode:        s.pick(shipModes),
		comment:     s.text(10, 43),
	}
	l.supplier = g.suppliersOf(l.part)[s.draw(0, suppliersPerPart-1)]
	l.price = l.quantity * retailCents(l.part)
	l.receiptDay = l.shipDay + s.draw(1, 30)
	if l.receiptDay <= currentDay {
		l.returnFlag = s.pick(returnFlags)
	}
	if l.shipDay > currentDay {
		l.status = "O"
	}
	return l
}

func (g *Generator) orderRows(out *rowWriter) {
	for position := range g.orders {
		o := g.order(position)
		status, total := o.lines[0].status, 0
		for _, l := range o.lines {
			if l.status != status {
				status = "P"
			}
			total += l.price * (100 - l.discount) * (100 + l.tax) / 10_000
		}
		out.int(o.key, o.customer).str(status).cents(total)
		out.str(dates[o.day], o.priority, fmt.Sprintf("Clerk#%09d", o.clerk)).int(0).str(o.comment).end()
	}
}

func (g *Generator) lineItemRows(out *rowWriter) {
	for position := range g.orders {
		o := g.order(position)
		for i, l := range o.lines {
			out.int(o.key, l.part, l.supplier, i+1).cents(100*l.quantity, l.price, l.discount, l.tax)
			out.str(l.returnFlag, l.status, dates[l.shipDay], dates[l.commitDay], dates[l.receiptDay])
			out.str(l.instruction, l.mode, l.comment).end()
		}
	}
}
