package terrace

import (
	"context"
	"errors"
	"time"

	"google.golang.org/protobuf/proto"

	pb "terrace.dev/terrace/terracev1"
)

// A connection has 512 streams. Only a sidecar without the call `load` needs one for each load.
const maxLoadStreams = 448

// turn is the right to load a key. The zero turn is for a load that nobody waits for, and that is not stored.
type turn struct {
	timeout time.Duration
	fill    func(context.Context, *pb.Loaded) (*pb.GetResponse, error)
	// end passes the turn on, unless it was filled.
	end func()
}

// askTurn returns either what was found, or a turn.
func (c *Client) askTurn(ctx context.Context, cache string, key []byte, isNested bool) (*pb.GetResponse, turn, error) {
	parent := traceparent(ctx)
	request := &pb.LoadRequest{Cache: cache, Key: key}
	load := newPending(repeatable, &pb.Call{Request: &pb.Call_Load{Load: request}, Traceparent: parent})
	reply, err := c.pipeline.carry(ctx, load)
	if errors.Is(err, ErrInvalidRequest) {
		return c.askOldSidecar(ctx, cache, key, isNested)
	}
	given := reply.GetLoad().GetTurn()
	ticket := given.GetTicket()
	if ticket == 0 {
		return reply.GetLoad().GetDone(), turn{}, err
	}
	isFilled := false
	fill := func(ctx context.Context, loaded *pb.Loaded) (*pb.GetResponse, error) {
		reply, err := c.pipeline.await(ctx, c.pipeline.fill(load.stream, parent, &pb.FillRequest{
			Ticket:     ticket,
			Value:      loaded.Value,
			TimeToLive: loaded.TimeToLive,
			TimeToIdle: loaded.TimeToIdle,
			Groups:     loaded.Groups,
		}))
		// Once ctx has ended, the fill may not have left.
		isFilled = err == nil || ctx.Err() == nil
		return reply.GetFill(), err
	}
	end := func() {
		if !isFilled {
			c.pipeline.fill(load.stream, parent, passOn(ticket))
		}
	}
	return nil, turn{given.GetTimeout().AsDuration(), fill, end}, nil
}

// fill queues the end of a turn, unless the stream that gave the turn has ended.
func (p *pipeline) fill(stream uint64, parent string, request *pb.FillRequest) *pending {
	it := newPending(changes, &pb.Call{Request: &pb.Call_Fill{Fill: request}, Traceparent: parent})
	p.mu.Lock()
	defer p.mu.Unlock()
	if stream == p.stream {
		p.enqueue(it)
	} else {
		it.finish(nil, errorf(ErrUnavailable, "the stream that gave the turn has ended"))
	}
	return it
}

func passOn(ticket uint64) *pb.FillRequest {
	return &pb.FillRequest{Ticket: ticket, Failed: proto.String("the load failed, or its caller has gone")}
}

func (c *Client) askOldSidecar(ctx context.Context, cache string, key []byte, isNested bool) (*pb.GetResponse, turn, error) {
	get := &pb.GetRequest{Cache: cache, Key: key, BypassLoader: true}
	reply, err := c.pipeline.do(ctx, repeatable, &pb.Call{Request: &pb.Call_Get{Get: get}})
	if err != nil || reply.GetGet().GetEntry() != nil {
		return reply.GetGet(), turn{}, err
	}
	var pause pauses
	for {
		if !c.loadStreams.TryAcquire(1) {
			// The streams may all be waiting for the load that this one is a part of.
			if isNested {
				return nil, turn{}, nil
			}
			if c.loadStreams.Acquire(ctx, 1) != nil {
				return nil, turn{}, &Error{ErrOverloaded, "the client had too many other loads all the time", whyEnded(ctx)}
			}
		}
		found, given, err := c.openLoadStream(ctx, cache, key)
		if !isBroken(err) {
			return found, given, err
		}
		pause.wait(ctx)
		if cause := c.interruption(ctx); cause != nil {
			return nil, turn{}, c.sidecar.silent(cause)
		}
	}
}

// openLoadStream takes over one of loadStreams.
func (c *Client) openLoadStream(ctx context.Context, cache string, key []byte) (_ *pb.GetResponse, given turn, _ error) {
	ctx, cancel := context.WithCancel(ctx)
	end := func() {
		cancel()
		c.loadStreams.Release(1)
	}
	defer func() {
		if given.end == nil {
			end()
		}
	}()
	stream, err := pb.NewBackingServiceClient(c.loadConn).LoadOnce(ctx)
	if err != nil {
		return nil, turn{}, unanswered(false, err)
	}
	exchange := func(request *pb.LoadOnceRequest) (*pb.LoadOnceResponse, error) {
		if err := send(stream, request); err != nil {
			return nil, err
		}
		return receive(stream)
	}
	start := &pb.LoadOnceRequest_Start{Cache: cache, Key: key}
	first, err := exchange(&pb.LoadOnceRequest{Request: &pb.LoadOnceRequest_Start_{Start: start}})
	if first.GetLoad() == nil {
		return first.GetDone(), turn{}, err
	}
	fill := func(_ context.Context, loaded *pb.Loaded) (*pb.GetResponse, error) {
		last, err := exchange(&pb.LoadOnceRequest{Request: &pb.LoadOnceRequest_Loaded{Loaded: loaded}})
		return last.GetDone(), err
	}
	return nil, turn{first.GetLoad().GetTimeout().AsDuration(), fill, end}, nil
}
