package suite

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"time"
)

// liveHeap collects garbage and returns what is left.
func liveHeap() int64 {
	runtime.GC()
	return heapInUse()
}

func heapInUse() int64 {
	sample := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(sample)
	return int64(sample[0].Value.Uint64())
}

// heapGrowth returns how far the heap rose while work ran.
func heapGrowth(work func()) int64 {
	// Eager collection keeps garbage from passing for memory in use.
	defer debug.SetGCPercent(debug.SetGCPercent(10))
	before := liveHeap()
	peak := before
	done := make(chan struct{})
	var wg sync.WaitGroup
	wg.Go(func() {
		for tick := time.Tick(2 * time.Millisecond); ; {
			select {
			case <-tick:
				peak = max(peak, heapInUse())
			case <-done:
				return
			}
		}
	})
	work()
	close(done)
	wg.Wait()
	return max(peak, heapInUse()) - before
}
