package tpch

import (
	"bufio"
	"strconv"
)

// rowWriter writes tab-separated rows. No generated value needs escaping. A
// write error sticks in w, for Flush to return.
type rowWriter struct {
	w   *bufio.Writer
	row []byte
}

func (r *rowWriter) str(values ...string) *rowWriter {
	for _, v := range values {
		r.row = append(append(r.row, v...), '\t')
	}
	return r
}

func (r *rowWriter) int(values ...int) *rowWriter {
	for _, v := range values {
		r.row = append(strconv.AppendInt(r.row, int64(v), 10), '\t')
	}
	return r
}

// cents writes hundredths as decimals.
func (r *rowWriter) cents(values ...int) *rowWriter {
	for _, v := range values {
		if v < 0 {
			r.row, v = append(r.row, '-'), -v
		}
		r.row = strconv.AppendInt(r.row, int64(v/100), 10)
		r.row = append(r.row, '.', byte('0'+v/10%10), byte('0'+v%10), '\t')
	}
	return r
}

func (r *rowWriter) end() {
	r.row[len(r.row)-1] = '\n'
	_, _ = r.w.Write(r.row)
	r.row = r.row[:0]
}
