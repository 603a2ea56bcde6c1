package commit

// queueLength is how many jobs may wait before the rounds are held up.
const queueLength = 64

// Queue runs jobs one at a time, in order. It takes the work that must follow a
// round and that the next round's acknowledgements should not wait for.
type Queue struct {
	jobs chan func()
	done chan struct{}
}

// NewQueue starts a queue.
func NewQueue() *Queue {
	q := &Queue{jobs: make(chan func(), queueLength), done: make(chan struct{})}
	go func() {
		defer close(q.done)
		for job := range q.jobs {
			job()
		}
	}()
	return q
}

// After queues a job if and when the writer's open round becomes durable.
func (q *Queue) After(w *Writer, job func()) {
	w.Then(func() { q.jobs <- job })
}

// Close runs the remaining jobs. No round may be in flight.
func (q *Queue) Close() {
	close(q.jobs)
	<-q.done
}
