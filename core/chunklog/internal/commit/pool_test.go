package commit

import (
	"bytes"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestBuffersReleasedInAnyOrderNeverOverlap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, random := newPool(make([]byte, 100)), rand.New(rand.NewPCG(1, 1))
		var writes sync.WaitGroup
		for i := range 5000 {
			asked := 1 + random.IntN(100)
			start, used := p.peek(asked), 1+random.IntN(asked)/4
			copy(p.memory[start:start+asked], bytes.Repeat([]byte{byte(i)}, asked))
			loan, delay := p.lend(start, used), time.Duration(random.IntN(100))
			writes.Go(func() {
				time.Sleep(delay)
				assert.Equal(t, bytes.Repeat([]byte{byte(i)}, used), p.memory[start:start+used])
				p.release(loan)
			})
		}
		writes.Wait()
	})
}
