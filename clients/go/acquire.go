package terrace

import (
	"context"
	"errors"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	pb "terrace.dev/terrace/terracev1"
)

// Shared asks for a key's read lock, and not for its write lock.
func Shared() Option {
	return plain("Shared", onLock, func(s *settings) { s.lockMode = pb.LockMode_LOCK_MODE_READ })
}

// Lease sets how long a lock outlasts a holder that has frozen: from one second to the cluster's lockLease, which is
// the default.
func Lease(d time.Duration) Option {
	return plain("Lease", onLock, func(s *settings) { s.lease = durationpb.New(d) })
}

// Owner names who takes a lock. An owner can take a lock that it holds again, through the same sidecar.
func Owner(name string) Option {
	return Option{"Owner", onLock, func(s *settings) error {
		s.owner = name
		return checkText("owner's name", name, maxOwnerBytes)
	}}
}

// Wait sets how long to wait for other owners of a lock. It may be zero or [Forever], and the client's timeout starts
// only after it.
func Wait(d time.Duration) Option {
	return Option{"Wait", onWait, func(s *settings) error {
		if s.wait = &d; d < 0 {
			return errorf(ErrInvalidRequest, "the wait is negative")
		}
		return nil
	}}
}

// Lock takes a key's lock, which then renews itself until [Lock.Unlock]. The end of ctx ends only the wait for it.
// If other owners keep it for too long, the error is [ErrLocked]. It takes [Shared], [Wait], [Lease] and [Owner].
func (c *Cache[K, V]) Lock(ctx context.Context, key K, options ...Option) (*Lock, error) {
	if err := c.outsideTransaction("a lock"); err != nil {
		return nil, err
	}
	s, encoded, err := c.prepareKey(key, options, onLock|onWait)
	if err != nil {
		return nil, err
	}
	ctx, cancel := c.client.withDeadlineAfter(ctx, s.wait)
	defer cancel()
	began := time.Now()
	var pause pauses
	for {
		request := &pb.LockRequest_Acquire{Cache: c.name, Key: encoded, Mode: s.lockMode, Lease: s.lease, Owner: s.owner}
		if s.wait != nil && *s.wait < longestWait {
			request.Wait = durationpb.New(max(*s.wait-time.Since(began), 0))
		}
		lock, err := c.client.acquire(ctx, request)
		if err == nil || !isBroken(err) && !errors.Is(err, ErrClosed) {
			return lock, err
		}
		pause.wait(ctx)
		if cause := c.client.interruption(ctx); cause != nil {
			return nil, c.client.sidecar.silent(cause)
		}
	}
}

// TryLock takes a key's lock if it is free, and reports whether it was. It takes [Shared], [Lease] and [Owner].
func (c *Cache[K, V]) TryLock(ctx context.Context, key K, options ...Option) (*Lock, bool, error) {
	if _, err := gather(options, onLock); err != nil {
		return nil, false, err
	}
	lock, err := c.Lock(ctx, key, append([]Option{Wait(0)}, options...)...)
	if errors.Is(err, ErrLocked) {
		return nil, false, nil
	}
	return lock, err == nil, err
}

// WithLock runs work under a key's lock, with a context that ends with ctx or with the loss of the lock.
// It returns the error of work, joined with [ErrLockLost] if the lock did not last. Its options are those of [Cache.Lock].
func (c *Cache[K, V]) WithLock(ctx context.Context, key K, work func(context.Context, *Lock) error, options ...Option) (err error) {
	lock, err := c.Lock(ctx, key, options...)
	if err != nil {
		return err
	}
	defer func() {
		// If the release is not confirmed, the lease ends the lock, and the work was done under it all the same.
		if lost := lock.Unlock(ctx); errors.Is(lost, ErrLockLost) && !errors.Is(err, ErrLockLost) {
			err = errors.Join(err, lost)
		}
	}()
	guarded, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(lock.Context(), func() { cancel(context.Cause(lock.Context())) })()
	return work(guarded, lock)
}

// A wait as long as this is one without a limit.
const longestWait = 100 * 365 * 24 * time.Hour

// withDeadlineAfter is withDeadline for a call that is meant to wait.
func (c *Client) withDeadlineAfter(ctx context.Context, wait *time.Duration) (context.Context, context.CancelFunc) {
	if _, ok := ctx.Deadline(); ok || wait == nil {
		return c.withDeadline(ctx)
	}
	return context.WithDeadline(ctx, time.Now().Add(min(*wait, longestWait)).Add(min(c.timeout, longestWait)))
}

func (c *Client) acquire(ctx context.Context, request *pb.LockRequest_Acquire) (*Lock, error) {
	if ctx.Err() != nil {
		return nil, unanswered(false, whyEnded(ctx))
	}
	stream := c.locks.get()
	select {
	case <-stream.opened:
	case <-stream.life.Done():
		return nil, context.Cause(stream.life)
	case <-ctx.Done():
		return nil, unanswered(false, whyEnded(ctx))
	}
	asked := time.Now()
	claim, err := stream.acquire(request)
	if err != nil {
		return nil, err
	}
	for {
		select {
		case held := <-claim.held:
			validFor := held.GetValidFor().AsDuration()
			if time.Since(asked) < validFor/2 {
				return hold(ctx, c, claim, held.GetFencingToken(), asked.Add(validFor)), nil
			}
			// All that is known of when the answer was sent is that it was after the request. After a long wait that
			// leaves nothing of the lease, so ask again.
			asked = time.Now()
			claim.keepAlive()
		case <-claim.ended:
			return nil, whyNotAcquired(claim.last)
		case <-stream.life.Done():
			return nil, context.Cause(stream.life)
		case <-ctx.Done():
			claim.release()
			if request.GetWait() != nil && request.GetWait().AsDuration() == 0 {
				return nil, unanswered(false, whyEnded(ctx))
			}
			return nil, &Error{ErrLocked, "the lock was not granted in time", whyEnded(ctx)}
		}
	}
}

func whyNotAcquired(last *pb.LockResponse) error {
	switch {
	case last.GetError() != nil:
		return fromProto(last.GetError())
	case last.GetNotAcquired() != nil:
		return errorf(ErrLocked, "another owner has the lock")
	}
	return errorf(ErrLockLost, "the lock was lost as soon as it was granted")
}
