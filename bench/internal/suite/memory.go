package suite

import (
	"runtime"
	"runtime/metrics"
	"sync"
	"time"
)

// liveHeap collects garbage and returns what is left.
func liveHeap() int64 {
	runtime.GC()
	sample := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(sample)
	return int64(sample[0].Value.Uint64())
}

// heapGrowth returns how far the live heap rose while work ran. It collects
// often, so that garbage does not pass for memory in use.
func heapGrowth(work func()) int64 {
	before := liveHeap()
	peak := before
	done := make(chan struct{})
	var wg sync.WaitGroup
	wg.Go(func() {
		for tick := time.Tick(20 * time.Millisecond); ; {
			select {
			case <-tick:
				peak = max(peak, liveHeap())
			case <-done:
				return
			}
		}
	})
	work()
	close(done)
	wg.Wait()
	return peak - before
}
