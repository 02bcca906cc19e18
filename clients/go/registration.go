package terrace

import (
	"context"
	"errors"
	"sync"

	"golang.org/x/sync/semaphore"

	pb "terrace.dev/terrace/terracev1"
)

// The sidecar has at most 256 loads and 256 writes under way, so only handlers that overrun can take up more.
const maxHandlers = 1024

// Registration is a backend at work. It registers again after a restart of the sidecar, until it is closed or the
// sidecar refuses it.
type Registration struct {
	client  *Client
	request *pb.ServeRequest_Register
	handle  handler
	// handlers has a share for each call under way.
	handlers *semaphore.Weighted
	// closing ends when Close begins, and life when that cannot wait any longer.
	closing, life     context.Context
	beginClose, abort context.CancelFunc
	done              chan struct{}
	err               error
}

type handler func(context.Context, *pb.ServeResponse) *pb.ServeRequest

func register(ctx context.Context, client *Client, request *pb.ServeRequest_Register, handle handler) (*Registration, error) {
	ctx, cancel := client.withDeadline(ctx)
	defer cancel()
	r := &Registration{
		client:   client,
		request:  request,
		handle:   handle,
		handlers: semaphore.NewWeighted(maxHandlers),
		done:     make(chan struct{}),
	}
	r.life, r.abort = context.WithCancel(client.life)
	r.closing, r.beginClose = context.WithCancel(r.life)
	accepted := make(chan struct{})
	go r.run(sync.OnceFunc(func() { close(accepted) }))
	select {
	case <-accepted:
		return r, nil
	case <-r.done:
		return nil, r.err
	case <-ctx.Done():
		r.abort()
		return nil, client.sidecar.silent(whyEnded(ctx))
	}
}

// Close takes no further calls, and waits for those under way. If ctx ends first, it cancels them.
func (r *Registration) Close(ctx context.Context) error {
	ctx, cancel := r.client.withDeadline(ctx)
	defer cancel()
	r.beginClose()
	select {
	case <-r.done:
		return nil
	case <-ctx.Done():
		r.abort()
		return whyEnded(ctx)
	}
}

// Done is closed when the registration has ended for good.
func (r *Registration) Done() <-chan struct{} { return r.done }

// Err returns why the registration has ended. It is nil until then, and after [Registration.Close].
func (r *Registration) Err() error {
	select {
	case <-r.done:
		return r.err
	default:
		return nil
	}
}

func (r *Registration) run(onAccepted func()) {
	defer close(r.done)
	defer r.abort()
	var pause pauses
	wasAccepted := false
	for {
		err := r.useStream(func() {
			pause, wasAccepted = pauses{}, true
			onAccepted()
		})
		if isTransient(err) && pause.wait(r.closing) {
			continue
		}
		if r.client.life.Err() != nil {
			r.err = unanswered(false, ErrClosed)
		} else if r.closing.Err() == nil {
			r.err = err
			if wasAccepted {
				r.client.logger.Error("terrace: the sidecar no longer accepts a backend", "cache", r.request.Cache, "error", err)
			}
		}
		return
	}
}

// useStream registers, and answers calls until the stream ends.
func (r *Registration) useStream(onAccepted func()) error {
	ctx, cancel := context.WithCancel(r.life)
	defer cancel()
	// Until it is accepted there is nothing for Close to wait for.
	keepOpen := context.AfterFunc(r.closing, cancel)
	defer keepOpen()
	stream, err := pb.NewBackingServiceClient(r.client.conn).Serve(ctx)
	if err != nil {
		return unanswered(false, err)
	}
	if err := send(stream, &pb.ServeRequest{Request: &pb.ServeRequest_Register_{Register: r.request}}); err != nil {
		return err
	}
	if _, err := receive(stream); err != nil {
		return err
	}
	keepOpen()
	onAccepted()

	var sending sync.Mutex
	isSendClosed := false
	reply := func(call *pb.ServeResponse, answer *pb.ServeRequest) {
		sending.Lock()
		defer sending.Unlock()
		if answer != nil && !isSendClosed {
			answer.Id = call.GetId()
			// A failure ends the stream, which the next receive reports.
			_ = stream.Send(answer)
		}
	}
	// The sidecar ends its side once it has dropped the registration, so no call is routed here after Close.
	defer context.AfterFunc(r.closing, func() {
		if r.handlers.Acquire(ctx, maxHandlers) == nil {
			sending.Lock()
			defer sending.Unlock()
			isSendClosed = true
			_ = stream.CloseSend()
		}
	})()

	for {
		call, err := receive(stream)
		if err != nil {
			return err
		}
		if r.closing.Err() != nil || !r.handlers.TryAcquire(1) {
			reply(call, failedAnswer(errors.New("the app is closing its backend, or has too many calls under way")))
			continue
		}
		go func() {
			defer r.handlers.Release(1)
			ctx, cancel := r.client.withDeadline(ctx)
			defer cancel()
			reply(call, r.handle(ctx, call))
		}()
	}
}
