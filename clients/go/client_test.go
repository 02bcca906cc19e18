package terrace_test

import (
	"context"
	"errors"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"terrace.dev/terrace"
)

// shortly is the context of a call that is meant to time out.
func shortly(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 500*time.Millisecond)
	t.Cleanup(cancel)
	return ctx
}

func TestTheSidecarIsFoundFromTheEnvironment(t *testing.T) {
	// No call is made, so nothing connects to these.
	for _, it := range []struct{ given, socket, addr, want string }{
		{"", "", "", "tcp 127.0.0.1:7420"},
		{"", "", "[::1]:9", "tcp [::1]:9"},
		{"", "", "unix://a b%.sock", "unix a b%.sock"},
		{"", "/a.sock", "localhost:9", "unix /a.sock"},
		{"localhost:8", "/a.sock", "localhost:9", "tcp localhost:8"},
	} {
		t.Setenv("TERRACE_SOCKET", it.socket)
		t.Setenv("TERRACE_ADDR", it.addr)
		client, err := terrace.NewClient(terrace.Config{Address: it.given})
		ok(t, err)
		equal(t, client.Target(), it.want)
		ok(t, client.Close())
	}
}

func TestBadSettingsAreRefused(t *testing.T) {
	for _, address := range []string{"localhost", "http://localhost:1", "unix://", ":7420", "localhost:70000"} {
		is(t, errorOf(terrace.NewClient(terrace.Config{Address: address})), terrace.ErrInvalidRequest)
	}
	is(t, errorOf(terrace.NewClient(terrace.Config{Timeout: -1})), terrace.ErrInvalidRequest)
}

// everyKindOfCall has one for each way in which the client talks to the sidecar.
func everyKindOfCall(ctx context.Context, client *terrace.Client) map[string]<-chan error {
	cache := texts(client, "backed")
	return map[string]<-chan error{
		"Put":    background(func() error { return errorOf(cache.Put(ctx, "a", "1")) }),
		"PutAll": background(func() error { return cache.PutAll(ctx, map[string]string{"a": "1"}) }),
		"Lock":   background(func() error { return errorOf(cache.Lock(ctx, "a")) }),
		"Serve":  background(func() error { return errorOf(cache.Serve(ctx, new(table).backend())) }),
		"Begin":  background(func() error { return errorOf(client.Begin(ctx, nil)) }),
		"Watch": background(func() (last error) {
			for _, last = range cache.Watch(ctx) {
			}
			return last
		}),
		"FailedWrites": background(func() (last error) {
			for _, last = range client.FailedWrites(ctx, "") {
			}
			return last
		}),
	}
}

func TestWithoutASidecarEveryCallTimesOutAndNamesTheAddress(t *testing.T) {
	socket := filepath.Join(t.TempDir(), "none.sock")
	client := connect(t, terrace.Config{Address: "unix://" + socket, Timeout: 500 * time.Millisecond})
	for name, result := range everyKindOfCall(t.Context(), client) {
		t.Run(name, func(t *testing.T) {
			err := await(t, result)
			is(t, err, terrace.ErrUnavailable, context.DeadlineExceeded)
			var failure *terrace.Error
			if !errors.As(err, &failure) || !strings.Contains(failure.Message, "no answer from the sidecar at "+socket) {
				t.Fatalf("%v does not name the socket", err)
			}
		})
	}
}

func TestCloseEndsWaitingCallsAndLaterOnes(t *testing.T) {
	client := connect(t, terrace.Config{Address: "unix://" + filepath.Join(t.TempDir(), "none.sock")})
	waiting := everyKindOfCall(t.Context(), client)
	awaitCalls(t, client, 1, 0)
	ok(t, client.Close())
	for _, calls := range []map[string]<-chan error{waiting, everyKindOfCall(t.Context(), client)} {
		for name, result := range calls {
			t.Run(name, func(t *testing.T) { is(t, await(t, result), terrace.ErrUnavailable, terrace.ErrClosed) })
		}
	}
	ok(t, client.Close())
}

func TestBadCallsFailBeforeTheyReachTheSharedStream(t *testing.T) {
	client, tap := connectTapped(t, terrace.Config{})
	ctx, cache := t.Context(), texts(client, "default")
	for _, err := range []error{
		errorOf(texts(client, "\xff").Size(ctx)),
		errorOf(texts(client, strings.Repeat("n", 256)).Size(ctx)),
		errorOf(terrace.NewCache[string, string](client, "default", nil, nil).ReplaceIfEqual(ctx, "a", "1", "2")),
		errorOf(cache.In(nil).Size(ctx)),
		errorOf(cache.Put(ctx, "a", "1", terrace.Groups("\xff"))),
		errorOf(cache.Put(ctx, "a", "1", terrace.TimeToLive(-time.Second))),
		errorOf(cache.Put(ctx, "a", "1", terrace.Quiet())),
		errorOf(cache.Put(ctx, "a", "1", terrace.Option{})),
		errorOf(cache.PutIfAbsent(ctx, "a", "1", terrace.Asynchronous(nil))),
		errorOf(cache.Lock(ctx, "a", terrace.Owner("\xff"))),
		errorOf(cache.Lock(ctx, "a", terrace.Wait(-1))),
		errorOfGet(cache.LoadOnce(ctx, "a", nil)),
		errorOf(cache.Serve(ctx, terrace.Backend[string, string]{})),
	} {
		is(t, err, terrace.ErrInvalidRequest)
	}
	for _, err := range []error{
		errorOf(cache.Put(ctx, "a", "1", terrace.Groups(make([]string, 33)...))),
		errorOf(cache.RemoveIfEqual(ctx, "a", strings.Repeat("x", 8<<20+1))),
		errorOfGet(cache.Get(ctx, "a", terrace.LoaderContext(make([]byte, 4097)))),
	} {
		is(t, err, terrace.ErrLimitExceeded)
	}
	equal(t, len(tap.batches)+len(tap.acquires), 0)
}

func TestTheClusterIsDescribed(t *testing.T) {
	client := connect(t, terrace.Config{})
	description, err := client.DescribeCache(t.Context(), "backed")
	ok(t, err)
	equal(t, description.GetStrong() && description.GetHasLoader() && description.GetHasWriter(), true)
	is(t, errorOf(client.DescribeCache(t.Context(), "nowhere")), terrace.ErrUnknownCache)
	status, err := client.Status(t.Context())
	ok(t, err)
	equal(t, len(status.GetStripes()), 2)
}
