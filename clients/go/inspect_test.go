package terrace_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"terrace.dev/terrace"
	"terrace.dev/terrace/internal/devcluster"
	"terrace.dev/terrace/terracev1"
)

func inspect(t *testing.T, cache *textCache, key string) *terracev1.InspectResponse {
	t.Helper()
	found, err := cache.Inspect(t.Context(), key)
	ok(t, err)
	return found
}

func statistics(t *testing.T, cache *textCache) terrace.Statistics {
	t.Helper()
	figures, err := cache.Statistics(t.Context())
	ok(t, err)
	return figures
}

func lifetimes(t *testing.T, cache *textCache, key string) *terrace.Lifetimes {
	t.Helper()
	entry, _, err := cache.GetEntry(t.Context(), key, terrace.WithLifetimes())
	ok(t, err)
	return entry.Lifetimes
}

func TestAGetTellsTheLifetimes(t *testing.T) {
	cache := fresh(t, connect(t, terrace.Config{}))
	put(t, cache, "brief", "", terrace.TimeToLive(time.Hour), terrace.TimeToIdle(10*time.Minute))
	put(t, cache, "endless", "")
	// This leaves a near copy.
	get(t, cache, "brief")
	brief := lifetimes(t, cache, "brief")
	equal(t, brief.TimeToLive > 50*time.Minute && brief.TimeToLive <= time.Hour, true)
	equal(t, brief.TimeToIdle, 10*time.Minute)
	equal(t, lifetimes(t, cache, "endless"), &terrace.Lifetimes{TimeToLive: terrace.Forever, TimeToIdle: terrace.Forever})
	equal(t, lifetimes(t, cache, "absent"), nil)
	is(t, errorOfGet(cache.Get(t.Context(), "brief", terrace.WithLifetimes())), terrace.ErrInvalidRequest)

	// An old sidecar ignores the field.
	old := texts(connectSeeing(t, func(call *terracev1.Call) { call.GetGet().WithLifetimes = false }), cache.Name())
	equal(t, lifetimes(t, old, "endless"), nil)
}

func TestInspectDescribesAnEntryOrItsAbsence(t *testing.T) {
	client := connect(t, terrace.Config{})
	cache := fresh(t, client)
	version := put(t, cache, "a", "four", terrace.Groups("g"))
	ok(t, cache.WithLock(t.Context(), "a", func(_ context.Context, lock *terrace.Lock) error {
		found := inspect(t, cache, "a")
		equal(t, found.GetEntry().GetVersion(), version)
		equal(t, found.GetEntry().GetValueBytes(), 4)
		equal(t, found.GetEntry().GetGroups(), []string{"g"})
		equal(t, found.GetLock().GetFencingToken(), lock.Token())
		return nil
	}))
	ok(t, errorOf(cache.Remove(t.Context(), "a")))
	equal(t, inspect(t, cache, "a").GetAbsence().GetCause(), terracev1.Absence_CAUSE_REMOVED)

	accounts, key := texts(client, "accounts"), unique()
	ok(t, client.Transact(t.Context(), nil, func(ctx context.Context, tx *terrace.Tx) error {
		put(t, accounts.In(tx), key, "")
		equal(t, inspect(t, accounts, key).GetSoftLocked(), true)
		is(t, errorOf(accounts.In(tx).Inspect(ctx, key)), terrace.ErrInvalidRequest)
		return nil
	}))
}

func TestHotKeysNameTheBusiestAndTheLargest(t *testing.T) {
	client := connect(t, terrace.Config{})
	cache := fresh(t, client)
	put(t, cache, "large", strings.Repeat("x", 200_000))
	var hot *terracev1.HotKeysResponse
	eventually(t, "the samples have the keys", func() bool {
		for range 50 {
			put(t, cache, "written", "")
			get(t, cache, "read")
		}
		var err error
		hot, err = client.HotKeys(t.Context(), cache.Name(), 1)
		ok(t, err)
		return len(hot.GetMostRead()) == 1 && len(hot.GetLargest()) == 1 &&
			len(hot.GetMostWritten()) == 1 && string(hot.GetMostWritten()[0].GetKey()) == "written"
	})
	equal(t, string(hot.GetMostRead()[0].GetKey()), "read")
	equal(t, string(hot.GetLargest()[0].GetKey()), "large")
	is(t, errorOf(client.HotKeys(t.Context(), "", -1)), terrace.ErrInvalidRequest)
	is(t, errorOf(client.HotKeys(t.Context(), "", 101)), terrace.ErrInvalidRequest)
}

func TestStatisticsCountNearGetsToo(t *testing.T) {
	client := connect(t, terrace.Config{})
	cache := fresh(t, client)
	_, hasGets := statistics(t, cache).HitRatio()
	equal(t, hasGets, false)
	put(t, cache, "brief", "", terrace.TimeToLive(time.Millisecond))
	putMany(t, cache, "k", 10)
	for i := range 90 {
		get(t, cache, fmt.Sprint("k", i%10))
	}
	for i := range 10 {
		get(t, cache, fmt.Sprint("absent", i))
	}
	var figures terrace.Statistics
	eventually(t, "the sidecar has reported", func() bool {
		figures = statistics(t, cache)
		return figures.Hits+figures.Misses >= 100 && figures.Expirations > 0 && !figures.Partial
	})
	equal(t, figures.NearGets > 0 && figures.Bytes > 0, true)
	equal(t, figures, terrace.Statistics{
		Entries: 10, Bytes: figures.Bytes, Hits: 90, Misses: 10, NearGets: figures.NearGets, Writes: 11, Expirations: 1,
	})
	ratio, _ := figures.HitRatio()
	equal(t, ratio, 0.9)
	is(t, errorOf(texts(client, "nowhere").Statistics(t.Context())), terrace.ErrUnknownCache)
}

func TestStatisticsSumTheActivesAndSayWhatIsPartial(t *testing.T) {
	var stripes []*terracev1.StripeStatus
	cache := texts(intercepting(t, func(method string, reply any, call func(string) error) error {
		err := call(method)
		reply.(*terracev1.StatusResponse).Stripes = stripes
		return err
	}), "default")
	stripe := func(usage *terracev1.CacheUsage) *terracev1.StripeStatus {
		usage.Name = "default"
		caches := &terracev1.Usage{Caches: []*terracev1.CacheUsage{{Name: "other", AppHits: 99}, usage}}
		return &terracev1.StripeStatus{Members: []*terracev1.MemberStatus{
			{Role: terracev1.Role_ROLE_MIRROR, Usage: caches}, {Role: terracev1.Role_ROLE_ACTIVE, Usage: caches},
		}}
	}
	current := stripe(&terracev1.CacheUsage{Hits: 1, AppHits: 5, Evictions: 2})
	old := stripe(&terracev1.CacheUsage{Hits: 3, Misses: 1})
	silent := &terracev1.StripeStatus{Members: []*terracev1.MemberStatus{{Role: terracev1.Role_ROLE_ACTIVE}}}

	stripes = []*terracev1.StripeStatus{current, current}
	equal(t, statistics(t, cache), terrace.Statistics{Hits: 10, Evictions: 4})
	stripes = []*terracev1.StripeStatus{old, current}
	equal(t, statistics(t, cache), terrace.Statistics{Hits: 8, Misses: 1, Evictions: 2, Partial: true})
	stripes = []*terracev1.StripeStatus{silent, current}
	equal(t, statistics(t, cache), terrace.Statistics{Hits: 5, Evictions: 2, Partial: true})
}

func TestDataLossesListAStripeThatDied(t *testing.T) {
	own, err := devcluster.Start("testdata/cluster.yaml")
	ok(t, err)
	t.Cleanup(func() { ok(t, own.Stop()) })
	client := connect(t, terrace.Config{Address: own.Address(0)})
	losses, err := client.DataLosses(t.Context())
	ok(t, err)
	equal(t, len(losses), 0)

	ok(t, own.Signal("go-1-0", syscall.SIGKILL))
	eventually(t, "stripe 1 has started empty", func() bool {
		losses, err = client.DataLosses(t.Context())
		ok(t, err)
		return slices.ContainsFunc(losses, func(loss *terracev1.DataLoss) bool { return loss.GetStripe() == 1 })
	})
}
