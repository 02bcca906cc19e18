package terrace_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"

	"google.golang.org/grpc"

	"terrace.dev/terrace"
	"terrace.dev/terrace/terracev1"
)

// tap sees a client's messages on their way to the real sidecar, and can hold its batches up.
type tap struct {
	gate     sync.Mutex
	batches  chan int
	acquires chan struct{}
}

type tappedStream struct {
	grpc.ClientStream
	tap *tap
}

func (s tappedStream) SendMsg(message any) error {
	switch it := message.(type) {
	case *terracev1.PipelineRequest:
		s.tap.gate.Lock()
		s.tap.batches <- len(it.GetCalls())
		s.tap.gate.Unlock()
	case *terracev1.LockRequest:
		if it.GetAcquire() != nil {
			s.tap.acquires <- struct{}{}
		}
	}
	return s.ClientStream.SendMsg(message)
}

func connectTapped(t *testing.T, config terrace.Config) (*terrace.Client, *tap) {
	it := &tap{batches: make(chan int, 1000), acquires: make(chan struct{}, 1000)}
	config.DialOptions = []grpc.DialOption{grpc.WithStreamInterceptor(func(
		ctx context.Context, desc *grpc.StreamDesc, conn *grpc.ClientConn, method string, open grpc.Streamer, options ...grpc.CallOption,
	) (grpc.ClientStream, error) {
		stream, err := open(ctx, desc, conn, method, options...)
		return tappedStream{stream, it}, err
	})}
	return connect(t, config), it
}

// holdUp keeps one call from leaving, so that later ones queue until the result is called.
func (it *tap) holdUp(t *testing.T, client *terrace.Client) (release func()) {
	it.gate.Lock()
	first := background(func() error { return errorOf(texts(client, "default").Contains(t.Context(), "")) })
	awaitCalls(t, client, 0, 1)
	return func() {
		it.gate.Unlock()
		ok(t, await(t, first))
		equal(t, await(t, it.batches), 1)
	}
}

func TestCallsThatWaitLeaveInOneBatchAndGetTheirOwnReplies(t *testing.T) {
	client, tap := connectTapped(t, terrace.Config{})
	cache := fresh(t, client)
	release := tap.holdUp(t, client)
	var results []<-chan error
	for i := range int64(200) {
		results = append(results, background(func() error {
			if sum, err := cache.Increment(t.Context(), fmt.Sprint(i), i); err != nil || sum != i {
				return fmt.Errorf("call %d got %d and %v", i, sum, err)
			}
			return nil
		}))
	}
	awaitCalls(t, client, 200, 1)
	release()
	equal(t, await(t, tap.batches), 200)
	for _, result := range results {
		ok(t, await(t, result))
	}
}

func TestABatchEndsAtAMebibyte(t *testing.T) {
	client, tap := connectTapped(t, terrace.Config{})
	cache := fresh(t, client)
	release := tap.holdUp(t, client)
	var results []<-chan error
	for i, size := range []int{400 << 10, 400 << 10, 400 << 10, 2 << 20, 1} {
		value := strings.Repeat("x", size)
		results = append(results, background(func() error { return errorOf(cache.Put(t.Context(), "key", value)) }))
		awaitCalls(t, client, i+1, 1)
	}
	release()
	for _, want := range []int{2, 1, 1, 1} {
		equal(t, await(t, tap.batches), want)
	}
	for _, result := range results {
		ok(t, await(t, result))
	}
	equal(t, get(t, cache, "key"), "x")
}

func TestAFullQueueHoldsCallsBackAndThenRefusesThem(t *testing.T) {
	client, tap := connectTapped(t, terrace.Config{QueueBytes: 6 << 10})
	cache := fresh(t, client)
	release := tap.holdUp(t, client)
	patient := background(func() error { return errorOf(cache.Put(t.Context(), "patient", strings.Repeat("x", 1<<20))) })
	_, err := cache.Put(shortly(t), "hasty", "1")
	is(t, err, terrace.ErrOverloaded, context.DeadlineExceeded)
	release()
	ok(t, await(t, patient))
	equal(t, get(t, cache, "hasty"), miss)
}

func TestAWriteThatIsCancelledInTheQueueIsNeverSent(t *testing.T) {
	client, tap := connectTapped(t, terrace.Config{})
	cache := fresh(t, client)
	release := tap.holdUp(t, client)
	ctx, cancel := context.WithCancel(t.Context())
	result := background(func() error { return errorOf(cache.Put(ctx, "key", "1")) })
	awaitCalls(t, client, 1, 1)
	cancel()
	is(t, await(t, result), terrace.ErrUnavailable, context.Canceled)
	release()
	equal(t, get(t, cache, "key"), miss)
}

func TestAWriteThatIsCancelledOnceSentIsInDoubt(t *testing.T) {
	client, tap := connectTapped(t, terrace.Config{})
	cache := fresh(t, client)
	tap.gate.Lock()
	ctx, cancel := context.WithCancelCause(t.Context())
	result := background(func() error { return errorOf(cache.Put(ctx, "key", "1")) })
	awaitCalls(t, client, 0, 1)
	// As an errgroup does when another call has failed.
	cancel(&terrace.Error{Code: terrace.ErrOverloaded})
	err := await(t, result)
	is(t, err, terrace.ErrOutcomeUnknown, context.Canceled)
	equal(t, errors.Is(err, terrace.ErrOverloaded), false)
	tap.gate.Unlock()
	equal(t, get(t, cache, "key"), "1")
}

func TestARestartResendsReadsAndNoWrites(t *testing.T) {
	client := connect(t, terrace.Config{})
	cache := fresh(t, client)
	put(t, cache, "known", "1")
	_, kill := freezeSidecar(t)
	var value string
	read := background(func() (err error) {
		value, _, err = cache.Get(t.Context(), "known")
		return err
	})
	write := background(func() error { return errorOf(cache.Increment(t.Context(), "count", 1)) })
	awaitCalls(t, client, 0, 2)

	late := connect(t, terrace.Config{})
	unsent := background(func() error { return errorOf(texts(late, cache.Name()).Put(t.Context(), "unsent", "1")) })
	awaitCalls(t, late, 1, 0)
	kill()

	err := await(t, write)
	is(t, err, terrace.ErrOutcomeUnknown)
	equal(t, errors.Is(err, terrace.ErrUnavailable), false)
	ok(t, await(t, read))
	equal(t, value, "1")
	ok(t, await(t, unsent))
	equal(t, get(t, cache, "count"), miss)
	equal(t, get(t, cache, "unsent"), "1")
}

func TestARestartResendsBulkReadsAndNoBulkWrites(t *testing.T) {
	client := connect(t, terrace.Config{})
	cache := texts(client, "backed")
	// Each call is known to be under way once it has reached the backend, where it stays.
	reached := make(chan struct{}, 2)
	var first sync.Once
	serve(t, cache, terrace.Backend[string, string]{
		Load: func(ctx context.Context, _ string) (terrace.Loaded[string], error) {
			first.Do(func() { reached <- struct{}{}; <-ctx.Done() })
			return terrace.Loaded[string]{Value: "loaded"}, ctx.Err()
		},
		Write: func(ctx context.Context, _ []terrace.Write[string, string]) error {
			reached <- struct{}{}
			<-ctx.Done()
			return terrace.ErrOutcomeUnknown
		},
	})
	read := background(func() error { return errorOf(cache.GetAll(t.Context(), []string{unique()})) })
	await(t, reached)
	write := background(func() error { return cache.PutAll(t.Context(), map[string]string{unique(): "1"}) })
	await(t, reached)
	restartSidecar(t)
	is(t, await(t, write), terrace.ErrOutcomeUnknown)
	equal(t, len(reached), 0)
	// The new sidecar has answered either way: the read may reach it before the loader has registered again.
	if err := await(t, read); err != nil {
		is(t, err, terrace.ErrLoaderFailed)
	}
}
