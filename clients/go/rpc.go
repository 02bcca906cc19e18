package terrace

import (
	"context"
	"errors"
	"io"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	pb "terrace.dev/terrace/terracev1"
)

const (
	shortestPause = 10 * time.Millisecond
	longestPause  = 800 * time.Millisecond
)

// pauses are the growing waits between attempts.
type pauses struct{ last time.Duration }

// wait returns false if ctx ends first.
func (p *pauses) wait(ctx context.Context) bool {
	p.last = min(max(2*p.last, shortestPause), longestPause)
	select {
	case <-time.After(p.last):
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}

// effect says whether a call may be sent again after its connection broke.
type effect bool

const (
	repeatable effect = false
	changes    effect = true
)

// refusal returns the sidecar's own error, if that is what ended an RPC. It is nil if the connection or the context did.
func refusal(err error, trailer metadata.MD) error {
	message := status.Convert(err).Message()
	if names := trailer.Get("terrace-error"); len(names) > 0 {
		return &Error{Code: Code(pb.ErrorCode_value[codePrefix+names[0]]), Message: message}
	}
	if status.Code(err) == codes.Unimplemented {
		return &Error{ErrInvalidRequest, "the server is no sidecar, or is too old for this call", err}
	}
	return nil
}

// isTransient reports whether a stream that ended so is worth opening again.
func isTransient(err error) bool {
	return errors.Is(err, ErrUnavailable) || errors.Is(err, ErrOverloaded)
}

// receive returns a stream's next message. A broken stream is ErrUnavailable.
func receive[T any](stream interface {
	Recv() (*T, error)
	Trailer() metadata.MD
}) (*T, error) {
	message, err := stream.Recv()
	if err == nil {
		return message, nil
	}
	if refused := refusal(err, stream.Trailer()); refused != nil {
		return nil, refused
	}
	return nil, unanswered(false, err)
}

// send leaves it to the next receive to tell why a stream has ended.
func send[T any](stream interface{ Send(*T) error }, message *T) error {
	if err := stream.Send(message); err != nil && err != io.EOF {
		return unanswered(false, err)
	}
	return nil
}

// isBroken reports whether err from receive came from the connection, and not from the sidecar.
func isBroken(err error) bool {
	var failure *Error
	return errors.As(err, &failure) && failure.Code == ErrUnavailable && failure.Cause != nil
}

// interruption is why a call with ctx cannot go on, or nil.
func (c *Client) interruption(ctx context.Context) error {
	if c.life.Err() != nil {
		return ErrClosed
	}
	// gRPC can notice a deadline before the context's timer does.
	if deadline, ok := ctx.Deadline(); ok && ctx.Err() == nil && !time.Now().Before(deadline) {
		return context.DeadlineExceeded
	}
	return whyEnded(ctx)
}

// whyEnded matches both ctx's error and its cause, such as the loss of a lock.
func whyEnded(ctx context.Context) error {
	err, cause := ctx.Err(), context.Cause(ctx)
	if err == nil || errors.Is(cause, err) {
		return cause
	}
	return endedContext{err, cause}
}

type endedContext struct{ err, cause error }

func (e endedContext) Error() string   { return e.err.Error() + ": " + e.cause.Error() }
func (e endedContext) Unwrap() []error { return []error{e.err, e.cause} }

// unary makes a call that the pipeline does not carry.
func unary[Request, Response any](
	ctx context.Context,
	c *Client,
	kind effect,
	method func(context.Context, *Request, ...grpc.CallOption) (*Response, error),
	request *Request,
) (*Response, error) {
	ctx, cancel := c.withDeadline(withTraceparent(ctx))
	defer cancel()
	var pause pauses
	for {
		var trailer metadata.MD
		// gRPC sets the peer only if the call got as far as a connection.
		var reached peer.Peer
		response, err := method(ctx, request, grpc.Trailer(&trailer), grpc.Peer(&reached))
		if err == nil {
			return response, nil
		}
		if refused := refusal(err, trailer); refused != nil {
			return nil, refused
		}
		mayBeApplied := kind == changes && reached.Addr != nil
		if cause := c.interruption(ctx); cause != nil && mayBeApplied {
			return nil, unanswered(true, cause)
		} else if cause != nil {
			return nil, c.sidecar.silent(cause)
		}
		if mayBeApplied || status.Code(err) != codes.Unavailable {
			return nil, unanswered(mayBeApplied, err)
		}
		pause.wait(ctx)
	}
}
