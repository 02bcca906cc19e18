package terrace

import (
	"cmp"
	"container/list"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"golang.org/x/sync/semaphore"

	pb "terrace.dev/terrace/terracev1"
)

const (
	batchBytes = 1 << 20
	// What a call takes of the queue beside its own size. It bounds the number of small calls.
	callOverhead = 4 << 10
)

// pipeline carries concurrent calls on one stream. A batch is whatever has gathered while the last was being sent.
type pipeline struct {
	sidecar  *sidecar
	stub     pb.CacheServiceClient
	room     *semaphore.Weighted
	capacity int64
	arrived  chan struct{}

	mu     sync.Mutex
	lastID uint64
	// stream rises when a stream ends.
	stream uint64
	queued list.List
	sent   map[uint64]*pending
	closed bool
}

func newPipeline(sidecar *sidecar, stub pb.CacheServiceClient, capacity int64) *pipeline {
	return &pipeline{
		sidecar:  sidecar,
		stub:     stub,
		room:     semaphore.NewWeighted(capacity),
		capacity: capacity,
		arrived:  make(chan struct{}, 1),
		sent:     map[uint64]*pending{},
	}
}

func (p *pipeline) do(ctx context.Context, kind effect, call *pb.Call) (*pb.Reply, error) {
	call.Traceparent = traceparent(ctx)
	return p.carry(ctx, newPending(kind, call))
}

func (p *pipeline) carry(ctx context.Context, it *pending) (*pb.Reply, error) {
	if ctx.Err() != nil {
		return nil, unanswered(false, whyEnded(ctx))
	}
	it.share = min(int64(it.size+callOverhead), p.capacity)
	if !p.room.TryAcquire(it.share) && p.room.Acquire(ctx, it.share) != nil {
		return nil, &Error{ErrOverloaded, "the client's queue stayed full", whyEnded(ctx)}
	}
	defer p.releaseShare(it)
	p.mu.Lock()
	p.enqueue(it)
	p.mu.Unlock()
	return p.await(ctx, it)
}

func (p *pipeline) releaseShare(it *pending) {
	if it.share > 0 {
		p.room.Release(it.share)
		it.share = 0
	}
}

func (p *pipeline) await(ctx context.Context, it *pending) (*pb.Reply, error) {
	select {
	case <-it.done:
	case <-ctx.Done():
		p.abandon(it, whyEnded(ctx))
	}
	if failure := it.reply.GetError(); failure != nil {
		return nil, fromProto(failure)
	}
	return it.reply, it.err
}

// enqueue needs the mutex.
func (p *pipeline) enqueue(it *pending) {
	if p.closed {
		it.finish(nil, unanswered(false, ErrClosed))
		return
	}
	p.lastID++
	it.call.Id = p.lastID
	it.place = p.queued.PushBack(it)
	select {
	case p.arrived <- struct{}{}:
	default:
	}
}

// abandon finishes a call, unless its reply has just done so. One that is still queued will never be sent.
func (p *pipeline) abandon(it *pending, cause error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if it.place != nil {
		p.dequeue(it).finish(nil, p.sidecar.silent(cause))
	} else if p.sent[it.call.Id] != nil {
		delete(p.sent, it.call.Id)
		it.finish(nil, unanswered(it.kind == changes, cause))
	}
}

func (p *pipeline) dequeue(it *pending) *pending {
	p.queued.Remove(it.place)
	it.place = nil
	return it
}

// run opens a stream whenever calls wait and there is none, until life ends.
func (p *pipeline) run(life context.Context) {
	var pause pauses
	for p.awaitCalls(life) {
		wasAnswered, err := p.useStream(life)
		if life.Err() != nil {
			break
		}
		p.takeBack(err)
		if errors.Is(err, ErrInvalidRequest) {
			p.failQueued(err, false)
		}
		if wasAnswered {
			pause = pauses{}
		}
		pause.wait(life)
	}
	p.takeBack(ErrClosed)
	p.failQueued(unanswered(false, ErrClosed), true)
}

// awaitCalls returns true once a call is queued, and false if ctx ends.
func (p *pipeline) awaitCalls(ctx context.Context) bool {
	for ctx.Err() == nil {
		p.mu.Lock()
		count := p.queued.Len()
		p.mu.Unlock()
		if count > 0 {
			return true
		}
		select {
		case <-p.arrived:
		case <-ctx.Done():
		}
	}
	return false
}

// useStream sends and receives on a new stream until that ends, and returns why.
func (p *pipeline) useStream(life context.Context) (wasAnswered bool, err error) {
	ctx, cancel := context.WithCancel(life)
	defer cancel()
	stream, err := p.stub.Pipeline(ctx)
	if err != nil {
		return false, err
	}
	var sender sync.WaitGroup
	// No write is put in doubt for a stream that the sidecar has not accepted.
	if header, _ := stream.Header(); header != nil {
		sender.Go(func() {
			for p.awaitCalls(ctx) {
				if calls := p.takeBatch(); len(calls) > 0 && stream.Send(&pb.PipelineRequest{Calls: calls}) != nil {
					return
				}
			}
		})
	}
	for {
		response, err := receive(stream)
		if err != nil {
			cancel()
			sender.Wait()
			return wasAnswered, err
		}
		wasAnswered = true
		p.deliver(response.GetReplies())
	}
}

func (p *pipeline) takeBatch() []*pb.Call {
	p.mu.Lock()
	defer p.mu.Unlock()
	var calls []*pb.Call
	for size := 0; p.queued.Len() > 0 && len(calls) < maxBatchCalls; {
		it := p.queued.Front().Value.(*pending)
		if size += it.size; size > batchBytes && len(calls) > 0 {
			break
		}
		p.sent[it.call.Id], it.stream = p.dequeue(it), p.stream
		if it.call.GetLoad() != nil {
			p.releaseShare(it)
		}
		calls = append(calls, it.call)
	}
	return calls
}

func (p *pipeline) deliver(replies []*pb.Reply) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, reply := range replies {
		if it := p.sent[reply.GetId()]; it != nil {
			delete(p.sent, reply.GetId())
			it.finish(reply, nil)
		} else if ticket := reply.GetLoad().GetTurn().GetTicket(); ticket != 0 {
			// Its caller has gone.
			p.enqueue(newPending(changes, &pb.Call{Request: &pb.Call_Fill{Fill: passOn(ticket)}}))
		}
	}
}

// takeBack settles the calls of a stream that has ended: writes fail, and reads go back to the head of the queue.
func (p *pipeline) takeBack(cause error) {
	// A write's error must not also match the stream's code, which would say that it was not applied.
	var failure *Error
	if errors.As(cause, &failure) {
		cause = cmp.Or(failure.Cause, errors.New(failure.Message))
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	newestFirst := func(a, b *pending) int { return cmp.Compare(b.call.Id, a.call.Id) }
	for _, it := range slices.SortedFunc(maps.Values(p.sent), newestFirst) {
		if it.kind == changes {
			it.finish(nil, unanswered(true, cause))
		} else {
			it.place = p.queued.PushFront(it)
		}
	}
	clear(p.sent)
	p.stream++
	for place := p.queued.Front(); place != nil; {
		it := place.Value.(*pending)
		if place = place.Next(); it.call.GetFill() != nil {
			p.dequeue(it).finish(nil, unanswered(false, cause))
		}
	}
}

func (p *pipeline) failQueued(err error, forGood bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = forGood
	for p.queued.Len() > 0 {
		p.dequeue(p.queued.Front().Value.(*pending)).finish(nil, err)
	}
}
