package terrace

import (
	"context"
	"errors"
	"sync/atomic"
	"time"
)

// ErrUnlocked is the cause that a lock's context has after [Lock.Unlock].
var ErrUnlocked = errors.New("terrace: the lock was released")

// Lock is a key's lock. It is held until it is unlocked or lost, and is never held again.
//
// The holder passes [FencingToken] with its token on its own calls for that key. Without it they count as another
// owner's.
type Lock struct {
	client *Client
	claim  *claim
	token  uint64
	// life ends with the hold on the lock.
	life context.Context
	end  context.CancelCauseFunc
	// until is how long the lock is certainly held.
	until atomic.Pointer[time.Time]
}

func hold(ctx context.Context, client *Client, claim *claim, token uint64, until time.Time) *Lock {
	l := &Lock{client: client, claim: claim, token: token}
	l.life, l.end = context.WithCancelCause(context.WithoutCancel(ctx))
	l.until.Store(&until)
	go func() {
		l.end(l.renew())
		claim.release()
	}()
	return l
}

// Token returns the fencing token, which is higher for each new holder of the key's write lock.
func (l *Lock) Token() uint64 { return l.token }

// Context ends when the lock can no longer be relied on. Its [context.Cause] is then [ErrLockLost] or [ErrUnlocked].
// It has the values of the context that the lock was taken with.
func (l *Lock) Context() context.Context { return l.life }

// IsHeld reports whether the lock is certainly held now.
func (l *Lock) IsHeld() bool {
	// After a pause of the process, the caller may run before the timer does.
	if !time.Now().Before(*l.until.Load()) {
		l.end(leaseRanOut())
	}
	if l.claim.stream.life.Err() != nil {
		l.end(l.streamEnded())
	}
	return l.life.Err() == nil
}

// Unlock releases the lock, even if ctx has ended, and waits until the sidecar confirms that. It returns [ErrLockLost]
// if the lock had been lost. It can be called again.
func (l *Lock) Unlock(ctx context.Context) error {
	if l.IsHeld() {
		l.end(ErrUnlocked)
	}
	if cause := context.Cause(l.life); cause != ErrUnlocked {
		return cause
	}
	ctx, cancel := l.client.withDeadline(ctx)
	defer cancel()
	select {
	case <-l.claim.ended:
		if l.claim.last.GetReleased() == nil {
			return errorf(ErrLockLost, "the lock was lost before it was released")
		}
		return nil
	case <-l.claim.stream.life.Done():
		// The end of the stream releases it, or else the end of its lease does.
		return nil
	case <-ctx.Done():
		return unanswered(true, whyEnded(ctx))
	}
}

// renew keeps the lock for as long as it can, and returns why it could not.
func (l *Lock) renew() error {
	left := time.Until(*l.until.Load())
	expiry, due := time.NewTimer(left), time.NewTimer(left/3)
	defer expiry.Stop()
	defer due.Stop()
	// One keep-alive is under way at a time, so that each answer is counted from its own request.
	var asked time.Time
	for {
		select {
		case <-due.C:
			asked = time.Now()
			l.claim.keepAlive()
		case held := <-l.claim.held:
			if until := asked.Add(held.GetValidFor().AsDuration()); until.After(*l.until.Load()) {
				l.until.Store(&until)
			}
			left := time.Until(*l.until.Load())
			expiry.Reset(left)
			due.Reset(left / 3)
		case <-expiry.C:
			return leaseRanOut()
		case <-l.claim.ended:
			if failure := l.claim.last.GetError(); failure != nil {
				return &Error{ErrLockLost, "the sidecar has ended the lock", fromProto(failure)}
			}
			return errorf(ErrLockLost, "the lease ran out, or the stripe lost its data")
		case <-l.claim.stream.life.Done():
			return l.streamEnded()
		case <-l.life.Done():
			return nil
		}
	}
}

func (l *Lock) streamEnded() error {
	if l.client.life.Err() != nil {
		return &Error{ErrLockLost, "the lock was given up", ErrClosed}
	}
	return errorf(ErrLockLost, "the stream to the sidecar has ended (%v)", context.Cause(l.claim.stream.life))
}

func leaseRanOut() error { return errorf(ErrLockLost, "the sidecar did not renew the lease in time") }
