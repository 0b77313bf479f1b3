package presence

// node is a value with its place in a queue. Unlike container/list it costs no second allocation,
// and can leave a queue and join it again.
type node[T any] struct {
	older, newer *node[T]
	value        T
}

// queue orders nodes by when they were last pushed.
type queue[T any] struct{ oldest, newest *node[T] }

func (q *queue[T]) holds(n *node[T]) bool { return n.newer != nil || q.newest == n }

// push makes n the newest, whether or not it was in the queue.
func (q *queue[T]) push(n *node[T]) {
	q.remove(n)
	if n.older = q.newest; n.older != nil {
		n.older.newer = n
	} else {
		q.oldest = n
	}
	q.newest = n
}

// remove takes n out, if it is in the queue.
func (q *queue[T]) remove(n *node[T]) {
	if !q.holds(n) {
		return
	}
	if n.older != nil {
		n.older.newer = n.newer
	} else {
		q.oldest = n.newer
	}
	if n.newer != nil {
		n.newer.older = n.older
	} else {
		q.newest = n.older
	}
	n.older, n.newer = nil, nil
}

// all yields the nodes from the oldest on. The one that is yielded may leave the queue.
func (q *queue[T]) all(yield func(*node[T]) bool) {
	for n := q.oldest; n != nil; {
		next := n.newer
		if !yield(n) {
			return
		}
		n = next
	}
}
