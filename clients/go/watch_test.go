package terrace_test

import (
	"context"
	"errors"
	"iter"
	"testing"

	"terrace.dev/terrace"
)

// follow waits until a watch is ready, and returns the function that gives its next event.
func follow[K comparable, V any](t *testing.T, events iter.Seq2[terrace.Event[K, V], error]) func() (terrace.Event[K, V], error) {
	t.Helper()
	pull, stop := iter.Pull2(events)
	t.Cleanup(stop)
	next := func() (terrace.Event[K, V], error) {
		event, err, more := pull()
		if !more {
			err = errEnded
		}
		return event, err
	}
	first, err := next()
	ok(t, err)
	equal(t, first.Kind, terrace.Ready)
	return next
}

var errEnded = errors.New("the watch has ended")

func patiently(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

func watch(t *testing.T, cache *textCache, options ...terrace.Option) func() terrace.Event[string, string] {
	t.Helper()
	next := follow(t, cache.Watch(patiently(t), options...))
	return func() terrace.Event[string, string] {
		t.Helper()
		event, err := next()
		ok(t, err)
		return event
	}
}

// skipDelays passes over what a stripe that is slow to answer causes.
func skipDelays[K comparable, V any](next func() (terrace.Event[K, V], error)) (terrace.Event[K, V], error) {
	for {
		if event, err := next(); event.Kind != terrace.Interrupted && event.Kind != terrace.Resumed {
			return event, err
		}
	}
}

func TestAWatchOfOneKeyGoesOnAfterABadValue(t *testing.T) {
	client := connect(t, terrace.Config{})
	raw := fresh(t, client)
	numbers := terrace.NewCache(client, raw.Name(), terrace.String(), terrace.Int64())
	next := follow(t, numbers.WatchKey(patiently(t), "", terrace.WithValues()))
	put(t, raw, "other", "1")
	first, second := put(t, raw, "", "x"), put(t, raw, "", "2")

	var codec *terrace.CodecError
	equal(t, errors.As(errorOf(skipDelays(next)), &codec), true)
	event, err := skipDelays(next)
	ok(t, err)
	two := int64(2)
	equal(t, event, terrace.Event[string, int64]{Kind: terrace.Updated, Version: second, OldVersion: first, Value: &two})
}

func TestAWatchEndsWithItsContextOrItsCache(t *testing.T) {
	client := connect(t, terrace.Config{})
	cache := fresh(t, client)
	ctx, cancel := context.WithCancel(patiently(t))
	cancelled, destroyed := follow(t, cache.Watch(ctx)), follow(t, cache.Watch(patiently(t)))
	cancel()
	is(t, errorOf(skipDelays(cancelled)), context.Canceled)
	is(t, errorOf(cancelled()), errEnded)
	ok(t, errorOf(client.DestroyCache(t.Context(), cache.Name())))
	is(t, errorOf(skipDelays(destroyed)), terrace.ErrUnknownCache)
	is(t, errorOf(destroyed()), errEnded)
}

func TestARestartShowsAsInterruptedGapAndResumed(t *testing.T) {
	next := watch(t, fresh(t, connect(t, terrace.Config{})))
	restartSidecar(t)
	open := 0
	for event := next(); event.Kind != terrace.Gap; event = next() {
		open += map[terrace.EventKind]int{terrace.Interrupted: 1, terrace.Resumed: -1}[event.Kind]
	}
	equal(t, open > 0, true)
	for range open {
		equal(t, next().Kind, terrace.Resumed)
	}
}
