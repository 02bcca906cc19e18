package terrace_test

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc"

	"terrace.dev/terrace"
	"terrace.dev/terrace/terracev1"
)

// intercepting connects a client whose unary calls go through around, which makes them with call.
func intercepting(t *testing.T, around func(method string, reply any, call func(method string) error) error) *terrace.Client {
	return connect(t, terrace.Config{DialOptions: []grpc.DialOption{grpc.WithUnaryInterceptor(func(
		ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, options ...grpc.CallOption,
	) error {
		return around(method, reply, func(method string) error { return invoke(ctx, method, request, reply, conn, options...) })
	})}})
}

func collect[K any](keys iter.Seq2[K, error]) (all []K, _ error) {
	for key, err := range keys {
		if err != nil {
			return all, err
		}
		all = append(all, key)
	}
	return all, nil
}

func listed(t *testing.T, cache *textCache, options ...terrace.Option) string {
	t.Helper()
	keys, err := collect(cache.Keys(t.Context(), options...))
	ok(t, err)
	slices.Sort(keys)
	return strings.Join(keys, " ")
}

func putMany(t *testing.T, cache *textCache, prefix string, count int) {
	t.Helper()
	entries := map[string]string{}
	for i := range count {
		entries[fmt.Sprint(prefix, i)] = ""
	}
	ok(t, cache.PutAll(t.Context(), entries))
}

func TestKeysFollowAPrefixOrAGlob(t *testing.T) {
	cache := fresh(t, connect(t, terrace.Config{}))
	for key := range strings.FieldsSeq("a* a:1 a:22 ab b é \xff") {
		put(t, cache, key, "")
	}
	equal(t, listed(t, cache, terrace.PageSize(2)), "a* a:1 a:22 ab b é \xff")
	for prefix, want := range map[string]string{"a:": "a:1 a:22", "a*": "a*", "c": "", "\xff": "\xff", "": listed(t, cache)} {
		equal(t, listed(t, cache, terrace.Prefix(prefix)), want)
	}
	for glob, want := range map[string]string{
		"a?": "a* ab", `a\*`: "a*", "*:*2": "a:22", "a[^b]": "a*", "é*": "é", "[\xfe-\xff]": "\xff", `\[é]`: "", "": "",
	} {
		equal(t, listed(t, cache, terrace.Glob(glob)), want)
	}
}

func TestKeysAreFetchedAsTheLoopNeedsThem(t *testing.T) {
	pages := 0
	cache := fresh(t, intercepting(t, func(method string, reply any, call func(string) error) error {
		err := call(method)
		if page, isPage := reply.(*terracev1.ListKeysResponse); isPage && len(page.GetKeys()) > 0 {
			pages++
		}
		return err
	}))
	putMany(t, cache, "k", 50)
	for _, err := range cache.Keys(t.Context(), terrace.PageSize(5)) {
		ok(t, err)
		break
	}
	equal(t, pages, 1)
	equal(t, len(strings.Fields(listed(t, cache, terrace.PageSize(5)))), 50)
	equal(t, pages > 10, true)
}

func TestKeysGoOnAfterOneThatCannotBeDecoded(t *testing.T) {
	client := connect(t, terrace.Config{})
	cache := fresh(t, client)
	ok(t, cache.PutAll(t.Context(), map[string]string{"12": "", "1x": "", "21": ""}))
	var numbers []int64
	failures := 0
	for key, err := range terrace.NewCache(client, cache.Name(), terrace.Int64(), terrace.String()).Keys(t.Context(), terrace.Prefix("1")) {
		if errors.As(err, new(*terrace.CodecError)) {
			failures++
		} else {
			ok(t, err)
			numbers = append(numbers, key)
		}
	}
	equal(t, numbers, []int64{12})
	equal(t, failures, 1)
}

func TestRemoveMatchingCountsAllPages(t *testing.T) {
	cache := fresh(t, connect(t, terrace.Config{}))
	putMany(t, cache, "user:", 2500)
	putMany(t, cache, "cart:", 3)
	far := elsewhere(t, cache.Name())
	equal(t, get(t, far, "user:7"), "")

	removed, err := cache.RemoveMatching(t.Context(), terrace.Prefix("user:"))
	ok(t, err)
	equal(t, removed, 2500)
	equal(t, get(t, far, "user:7"), miss)
	removed, err = cache.RemoveMatching(t.Context(), terrace.Glob("*:[01]"))
	ok(t, err)
	equal(t, removed, 2)
	equal(t, listed(t, cache), "cart:2")
}

func TestARemovalThatEndsHalfwayHasAnUnknownOutcome(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	cache := fresh(t, intercepting(t, func(method string, reply any, call func(string) error) error {
		err := call(method)
		if page, isPage := reply.(*terracev1.RemoveMatchingResponse); isPage && page.GetRemoved() > 0 {
			cancel()
		}
		return err
	}))
	putMany(t, cache, "k", 2500)
	removed, err := cache.RemoveMatching(ctx, terrace.Prefix("k"))
	is(t, err, terrace.ErrOutcomeUnknown, context.Canceled)
	equal(t, errors.Is(err, terrace.ErrUnavailable), false)
	rest, err := cache.RemoveMatching(t.Context(), terrace.Prefix("k"))
	ok(t, err)
	equal(t, removed > 0 && rest > 0 && removed+rest <= 2500, true)
	equal(t, listed(t, cache), "")
}

func TestPatternsThatCannotWorkAreRefused(t *testing.T) {
	client := connect(t, terrace.Config{})
	cache, ctx := fresh(t, client), t.Context()
	put(t, cache, `"a"`, "")
	for _, pattern := range []terrace.Option{terrace.Prefix(""), terrace.Glob(""), terrace.Glob("*[^é]"), terrace.Degraded(new(bool)), {}} {
		is(t, errorOf(cache.RemoveMatching(ctx, pattern)), terrace.ErrInvalidRequest)
	}
	is(t, errorOf(cache.RemoveMatching(ctx, terrace.Prefix("b"), terrace.Glob("*"))), terrace.ErrInvalidRequest)
	is(t, errorOf(cache.RemoveMatching(ctx, terrace.Glob(strings.Repeat("*", 257)))), terrace.ErrLimitExceeded)
	is(t, errorOf(collect(cache.Keys(ctx, terrace.WithDetails()))), terrace.ErrInvalidRequest)
	is(t, errorOf(collect(cache.Watch(ctx, terrace.Glob("*")))), terrace.ErrInvalidRequest)

	quoted := terrace.NewCache(client, cache.Name(), terrace.JSON[string](), terrace.String())
	is(t, errorOf(collect(quoted.Keys(ctx, terrace.Prefix("a")))), terrace.ErrInvalidRequest)
	is(t, errorOf(quoted.RemoveMatching(ctx, terrace.Glob("*"))), terrace.ErrInvalidRequest)
	tagged := terrace.NewCache(client, cache.Name(), terrace.Proto[*terracev1.Entry](), terrace.String())
	is(t, errorOf(tagged.RemoveMatching(ctx, terrace.Glob("*"))), terrace.ErrInvalidRequest)
	equal(t, listed(t, quoted), "a")
}

func TestPatternsInATransaction(t *testing.T) {
	client := connect(t, terrace.Config{})
	accounts, prefix := texts(client, "accounts"), unique()+":"
	ok(t, client.Transact(t.Context(), nil, func(_ context.Context, tx *terrace.Tx) error {
		put(t, accounts.In(tx), prefix+"a", "")
		return nil
	}))
	is(t, errorOf(accounts.RemoveMatching(t.Context(), terrace.Prefix(prefix))), terrace.ErrTransactionRequired)

	tx, err := client.Begin(t.Context(), nil)
	ok(t, err)
	put(t, accounts.In(tx), prefix+"b", "")
	equal(t, listed(t, accounts.In(tx), terrace.Prefix(prefix)), prefix+"a "+prefix+"b")
	removed, err := accounts.In(tx).RemoveMatching(t.Context(), terrace.Prefix(prefix))
	ok(t, err)
	equal(t, removed, 2)
	equal(t, listed(t, accounts.In(tx), terrace.Prefix(prefix)), "")
	ok(t, tx.Rollback(t.Context()))

	ok(t, client.Transact(t.Context(), nil, func(_ context.Context, tx *terrace.Tx) error {
		equal(t, listed(t, accounts.In(tx), terrace.Prefix(prefix)), prefix+"a")
		return nil
	}))
}

func TestASidecarWithoutTheCallsIsTooOld(t *testing.T) {
	cache, ctx := fresh(t, connect(t, terrace.Config{})), t.Context()
	put(t, cache, "a", "kept")
	// The sidecar answers a method that it does not know as an old one answers these.
	client := intercepting(t, func(method string, _ any, call func(string) error) error { return call(method + "Unknown") })
	old := texts(client, cache.Name())
	for _, err := range []error{
		errorOf(old.RemoveMatching(ctx, terrace.Prefix("a"))),
		errorOf(collect(old.Keys(ctx))),
		errorOf(old.Inspect(ctx, "a")),
		errorOf(client.HotKeys(ctx, "", 0)),
	} {
		is(t, err, terrace.ErrInvalidRequest)
		equal(t, strings.Contains(err.Error(), "too old"), true)
	}
	equal(t, get(t, cache, "a"), "kept")
}
