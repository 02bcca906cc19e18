package terrace

import (
	"context"
	"sync"

	pb "terrace.dev/terrace/terracev1"
)

// The most locks that one client holds or waits for.
const maxClaims = 16_384

// lockStreams has the one stream that carries a client's locks, and replaces it after it has ended.
type lockStreams struct {
	life context.Context
	stub pb.CacheServiceClient

	mu      sync.Mutex
	current *lockStream
}

func newLockStreams(life context.Context, stub pb.CacheServiceClient) *lockStreams {
	return &lockStreams{life: life, stub: stub}
}

func (l *lockStreams) get() *lockStream {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.current == nil || l.current.life.Err() != nil {
		s := &lockStream{
			opened: make(chan struct{}),
			// A claim sends an acquire or a keep-alive, and perhaps a release before that is answered.
			outbox: make(chan *pb.LockRequest, 2*maxClaims),
			claims: map[uint64]*claim{},
		}
		s.life, s.end = context.WithCancelCause(l.life)
		go func() { s.end(s.run(l.stub)) }()
		l.current = s
	}
	return l.current
}

type lockStream struct {
	// life ends with the stream, and its cause says why.
	life   context.Context
	end    context.CancelCauseFunc
	opened chan struct{}
	// outbox keeps a frozen sidecar from blocking those who send.
	outbox chan *pb.LockRequest

	mu     sync.Mutex
	lastID uint64
	claims map[uint64]*claim
}

// claim is one id on a stream, from its acquire to its last event.
type claim struct {
	stream *lockStream
	id     uint64
	// held has the answer to the one acquire or keep-alive that is under way.
	held chan *pb.LockResponse_Held
	// last is set when ended is closed.
	last  *pb.LockResponse
	ended chan struct{}
}

func (s *lockStream) run(stub pb.CacheServiceClient) error {
	stream, err := stub.Lock(s.life)
	if err != nil {
		return unanswered(false, err)
	}
	close(s.opened)
	go func() {
		for {
			select {
			case request := <-s.outbox:
				if stream.Send(request) != nil {
					return
				}
			case <-s.life.Done():
				return
			}
		}
	}()
	for {
		response, err := receive(stream)
		if err != nil {
			return err
		}
		s.deliver(response)
	}
}

func (s *lockStream) deliver(response *pb.LockResponse) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.claims[response.GetId()]
	if c == nil {
		return
	}
	held := response.GetAcquired()
	if held == nil {
		held = response.GetRenewed()
	}
	if held == nil {
		delete(s.claims, c.id)
		c.last = response
		close(c.ended)
		return
	}
	select {
	case c.held <- held:
	default:
	}
}

func (s *lockStream) acquire(request *pb.LockRequest_Acquire) (*claim, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.claims) >= maxClaims {
		return nil, errorf(ErrOverloaded, "the client holds or waits for %d locks, which is its limit", maxClaims)
	}
	s.lastID++
	c := &claim{stream: s, id: s.lastID, held: make(chan *pb.LockResponse_Held, 1), ended: make(chan struct{})}
	s.claims[c.id] = c
	s.post(&pb.LockRequest{Id: c.id, Request: &pb.LockRequest_Acquire_{Acquire: request}})
	return c, nil
}

func (s *lockStream) post(request *pb.LockRequest) {
	select {
	case s.outbox <- request:
	default:
		s.end(errorf(ErrOverloaded, "the sidecar has stopped reading the client's lock requests"))
	}
}

func (c *claim) keepAlive() {
	request := &pb.LockRequest_KeepAlive_{KeepAlive: &pb.LockRequest_KeepAlive{}}
	c.stream.post(&pb.LockRequest{Id: c.id, Request: request})
}

func (c *claim) release() {
	request := &pb.LockRequest_Release_{Release: &pb.LockRequest_Release{}}
	c.stream.post(&pb.LockRequest{Id: c.id, Request: request})
}
