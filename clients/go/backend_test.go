package terrace_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"terrace.dev/terrace"
)

// table is a system of record that fails for the key "bad".
type table struct {
	mu   sync.Mutex
	rows map[string]string
}

func (it *table) snapshot() map[string]string {
	it.mu.Lock()
	defer it.mu.Unlock()
	return maps.Clone(it.rows)
}

func (it *table) backend() terrace.Backend[string, string] {
	return terrace.Backend[string, string]{
		Load: func(_ context.Context, key string) (loaded terrace.Loaded[string], err error) {
			value, found := it.snapshot()[key]
			if key == "bad" {
				return loaded, errOwn
			} else if !found {
				return loaded, terrace.ErrNoValue
			}
			return terrace.Loaded[string]{Value: value}, nil
		},
		Write: func(_ context.Context, writes []terrace.Write[string, string]) error {
			it.mu.Lock()
			defer it.mu.Unlock()
			rejections := terrace.Rejections{}
			for i, write := range writes {
				if write.Key == "bad" {
					rejections[i] = errOwn
				} else if write.IsRemove {
					delete(it.rows, write.Key)
				} else {
					it.rows[write.Key] = write.Value
				}
			}
			return rejections
		},
	}
}

func serve[K comparable, V any](t *testing.T, cache *terrace.Cache[K, V], backend terrace.Backend[K, V]) *terrace.Registration {
	t.Helper()
	registration, err := cache.Serve(t.Context(), backend)
	ok(t, err)
	t.Cleanup(func() { ok(t, registration.Close(context.Background())) })
	return registration
}

func quietly() terrace.Config { return terrace.Config{Logger: slog.New(slog.DiscardHandler)} }

func TestALoaderGetsTheContextAndSetsGroups(t *testing.T) {
	cache, key := texts(connect(t, terrace.Config{}), "backed"), unique()
	serve(t, cache, terrace.Backend[string, string]{Load: func(ctx context.Context, key string) (terrace.Loaded[string], error) {
		return terrace.Loaded[string]{Value: string(terrace.LoaderContextFrom(ctx)), Groups: []string{key}}, nil
	}})
	equal(t, get(t, cache, key, terrace.BypassLoader()), miss)
	equal(t, get(t, cache, key, terrace.LoaderContext([]byte("tenant"))), "tenant")
	equal(t, get(t, cache, unique()), "")
	removed, err := cache.RemoveGroup(t.Context(), key)
	ok(t, err)
	equal(t, removed, 1)
}

func TestALoaderThatMisbehavesFailsOnlyItsOwnCall(t *testing.T) {
	cache := texts(connect(t, quietly()), "backed")
	serve(t, cache, terrace.Backend[string, string]{Load: func(_ context.Context, key string) (loaded terrace.Loaded[string], err error) {
		switch key {
		case "panics":
			panic("oops")
		case "huge":
			loaded.Value = strings.Repeat("x", 20<<20)
		case "garbled":
			err = errors.New("\xff oops")
		}
		return loaded, err
	}})
	for key, reason := range map[string]string{"panics": "oops", "huge": "the limit is", "garbled": "oops"} {
		err := errorOfGet(cache.Get(t.Context(), key))
		is(t, err, terrace.ErrLoaderFailed)
		if !strings.Contains(err.Error(), reason) {
			t.Fatalf("%v lacks %q", err, reason)
		}
	}
	equal(t, get(t, cache, unique()), "")
}

func TestAWriterSaysWhetherItFailedOrIsInDoubt(t *testing.T) {
	cache := texts(connect(t, quietly()), "backed")
	serve(t, cache, terrace.Backend[string, string]{Write: func(_ context.Context, writes []terrace.Write[string, string]) error {
		switch writes[0].Value {
		case "panics":
			panic("oops")
		case "doubts":
			return fmt.Errorf("no reply: %w", terrace.ErrOutcomeUnknown)
		}
		return errOwn
	}})
	write := func(value string) <-chan error {
		return background(func() error { return errorOf(cache.Put(t.Context(), unique(), value)) })
	}
	panics, doubts := write("panics"), write("doubts")
	is(t, await(t, write("fails")), terrace.ErrWriterFailed)
	is(t, await(t, panics), terrace.ErrOutcomeUnknown)
	is(t, await(t, doubts), terrace.ErrOutcomeUnknown)
}

func TestWriteBehindGivesUpWhatIsRejectedOrCannotBeDecoded(t *testing.T) {
	client := connect(t, terrace.Config{})
	want, entries := map[string]bool{}, map[string]string{}
	for range 4 {
		garbled, negative, good := unique(), unique(), unique()
		entries[garbled], entries[negative], entries[good] = "x", "-1", "1"
		want[garbled], want[negative] = true, true
	}
	ok(t, texts(client, "behind").PutAll(t.Context(), entries))
	var applied atomic.Int32
	numbers := terrace.NewCache(client, "behind", terrace.String(), terrace.Int64())
	serve(t, numbers, terrace.Backend[string, int64]{Write: func(_ context.Context, writes []terrace.Write[string, int64]) error {
		rejections := terrace.Rejections{}
		for i, write := range writes {
			if write.Value < 0 {
				rejections[i] = errOwn
			} else if write.Version > 0 {
				applied.Add(1)
			}
		}
		return rejections
	}})
	failed := map[string]bool{}
	eventually(t, "all writes are delivered", func() bool {
		for write, err := range client.FailedWrites(t.Context(), "behind") {
			if ok(t, err); entries[string(write.GetKey())] != "" {
				failed[string(write.GetKey())] = true
			}
		}
		return len(failed) >= len(want) && applied.Load() >= 4
	})
	equal(t, failed, want)
}

func TestClosingARegistrationLetsItsCallsFinish(t *testing.T) {
	cache := texts(connect(t, terrace.Config{}), "backed")
	slow, started, finish := unique(), make(chan struct{}), make(chan struct{})
	registration := serve(t, cache, terrace.Backend[string, string]{Load: func(ctx context.Context, key string) (terrace.Loaded[string], error) {
		if key == slow {
			close(started)
			<-finish
		}
		return terrace.Loaded[string]{}, ctx.Err()
	}})
	read := background(func() error { return errorOfGet(cache.Get(t.Context(), slow)) })
	await(t, started)
	closed := background(func() error { return registration.Close(t.Context()) })
	eventually(t, "new loads are refused", func() bool {
		return errors.Is(errorOfGet(cache.Get(t.Context(), unique())), terrace.ErrLoaderFailed)
	})
	close(finish)
	ok(t, await(t, read))
	ok(t, await(t, closed))
	await(t, registration.Done())
	ok(t, registration.Err())
}

func TestACacheWithoutABackendRefusesOne(t *testing.T) {
	client := connect(t, terrace.Config{})
	is(t, errorOf(texts(client, "default").Serve(t.Context(), new(table).backend())), terrace.ErrInvalidRequest)
	is(t, errorOf(texts(client, "nowhere").Serve(t.Context(), new(table).backend())), terrace.ErrUnknownCache)
}
