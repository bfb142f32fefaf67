package lattice

import (
	"slices"
	"testing"

	"github.com/aqua-aqp/aqua/internal/kind/lossy"
)

func TestChooseTakesTheCheaperCover(t *testing.T) {
	const a, b = 1 << 1, 1 << 2
	for both, want := range map[int][]int{15: {0, 0, 0, 1}, 25: {0, 1, 1, 0}} {
		options := [][]option{{{}}, {{}, {10, a}}, {{}, {10, b}}, {{}, {both, a | b}}}
		if got := choose(options, a|b); !slices.Equal(got, want) {
			t.Errorf("with %d buckets for both: chose %v, want %v", both, got, want)
		}
	}
}

func TestChooseGivesBackWhatALaterChoiceCovers(t *testing.T) {
	const a, top = 1 << 1, 1 << 3
	options := [][]option{{{}}, {{}, {1, a}}, {{}}, {{}, {100, a | top}}}
	if got := choose(options, a|top); !slices.Equal(got, []int{0, 0, 0, 1}) {
		t.Errorf("chose %v, want the top alone", got)
	}
}

func TestOneBucketAnswersAnEvenCubeBySlicing(t *testing.T) {
	l := layer{Grid: &lossy.Grid{Axes: [][]string{make([]string, 10), make([]string, 10)}, At: make([][]int32, 2)}}
	for i := range int32(100) {
		l.At[0], l.At[1], l.values = append(l.At[0], i/10), append(l.At[1], i%10), append(l.values, 1000+int64(i%7))
	}
	wanted := []subCube{0, 1, 2, 3}
	if got := l.options(3, wanted, 0.01); !slices.Equal(got, []option{{}, {1, 0b1111}}) {
		t.Errorf("at 1%%: %v, want one bucket for all", got)
	}
	if got := l.options(3, wanted, 0.0001); got[len(got)-1].buckets < 50 || got[len(got)-1].covers != 0b1111 {
		t.Errorf("at 0.01%%: %v, want many buckets", got)
	}
}
