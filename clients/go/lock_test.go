package terrace_test

import (
	"context"
	"testing"
	"time"

	"terrace.dev/terrace"
)

func lock(t *testing.T, cache *textCache, key string, options ...terrace.Option) *terrace.Lock {
	t.Helper()
	held, err := cache.Lock(t.Context(), key, options...)
	ok(t, err)
	return held
}

func TestALockIsLostWhenItsSidecarFallsSilent(t *testing.T) {
	cache := fresh(t, connect(t, terrace.Config{}))
	err := cache.WithLock(t.Context(), "job", func(ctx context.Context, held *terrace.Lock) error {
		freezeSidecar(t)
		successor := lock(t, elsewhere(t, cache.Name()), "job")
		equal(t, held.IsHeld(), false)
		equal(t, successor.Token() > held.Token(), true)
		await(t, ctx.Done())
		is(t, errorOf(cache.Put(ctx, "job", "late")), context.Canceled, terrace.ErrLockLost)
		return nil
	}, terrace.Lease(3*time.Second))
	is(t, err, terrace.ErrLockLost)
}

func TestALockThatWasWaitedForLongerThanItsLeaseIsHeld(t *testing.T) {
	client, tap := connectTapped(t, terrace.Config{})
	cache := fresh(t, client)
	other := elsewhere(t, cache.Name())
	first := lock(t, other, "job")
	result := background(func() error {
		return cache.WithLock(t.Context(), "job", func(ctx context.Context, held *terrace.Lock) error {
			return errorOf(cache.Put(ctx, "job", "mine", terrace.FencingToken(held.Token())))
		}, terrace.Lease(3*time.Second), terrace.Wait(terrace.Forever))
	})
	await(t, tap.acquires)
	is(t, errorOf(other.Lock(t.Context(), "job", terrace.Wait(3*time.Second))), terrace.ErrLocked)
	ok(t, first.Unlock(t.Context()))
	ok(t, await(t, result))
	equal(t, get(t, cache, "job"), "mine")
}

func TestAWaiterThatGivesUpLeavesTheLockFree(t *testing.T) {
	client, tap := connectTapped(t, terrace.Config{})
	cache := fresh(t, client)
	first := lock(t, cache, "job")
	await(t, tap.acquires)
	ctx, cancel := context.WithCancel(t.Context())
	result := background(func() error { return errorOf(cache.Lock(ctx, "job")) })
	await(t, tap.acquires)
	cancel()
	is(t, await(t, result), terrace.ErrLocked, context.Canceled)
	ok(t, first.Unlock(t.Context()))
	// Within less than the lease, after which a forgotten claim would end by itself.
	lock(t, cache, "job", terrace.Wait(10*time.Second))
}

func TestALockOutlivesTheContextOfItsWait(t *testing.T) {
	cache := fresh(t, connect(t, terrace.Config{}))
	ctx, cancel := context.WithCancel(t.Context())
	held, err := cache.Lock(ctx, "job", terrace.Owner("me"))
	ok(t, err)
	cancel()
	_, isFree, err := cache.TryLock(t.Context(), "job")
	ok(t, err)
	equal(t, isFree, false)
	again, isMine, err := cache.TryLock(t.Context(), "job", terrace.Owner("me"))
	ok(t, err)
	equal(t, isMine, true)
	equal(t, get(t, cache, "job", terrace.Unlocked(), terrace.Quiet()), miss)

	ok(t, again.Unlock(t.Context()))
	equal(t, held.IsHeld(), true)
	ok(t, held.Unlock(t.Context()))
	ok(t, held.Unlock(t.Context()))
	is(t, context.Cause(held.Context()), terrace.ErrUnlocked)
}

func TestAClientHoldsMoreLocksThanAConnectionHasStreamsUntilItIsClosed(t *testing.T) {
	client := connect(t, terrace.Config{})
	cache := fresh(t, client)
	const count = 600
	locks := make(chan *terrace.Lock, count)
	for range count {
		go func() {
			held, err := cache.Lock(t.Context(), unique())
			if err != nil {
				t.Error(err)
			}
			locks <- held
		}()
	}
	eventually(t, "all are held", func() bool { return len(locks) == count })
	if t.Failed() {
		return
	}
	ok(t, client.Close())
	for range count {
		ctx := (<-locks).Context()
		await(t, ctx.Done())
		is(t, context.Cause(ctx), terrace.ErrLockLost, terrace.ErrClosed)
	}
}

func TestAWaiterRidesOutARestart(t *testing.T) {
	client, tap := connectTapped(t, terrace.Config{})
	cache := fresh(t, client)
	first := lock(t, elsewhere(t, cache.Name()), "job")
	result := background(func() error { return errorOf(cache.Lock(t.Context(), "job", terrace.Lease(3*time.Second))) })
	await(t, tap.acquires)
	restartSidecar(t)
	ok(t, first.Unlock(t.Context()))
	ok(t, await(t, result))
}
