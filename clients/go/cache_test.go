package terrace_test

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"terrace.dev/terrace"
)

func roundTrip[V any](t *testing.T, codec terrace.Codec[V], value V, stored string) V {
	t.Helper()
	client := connect(t, terrace.Config{})
	raw := fresh(t, client)
	typed := terrace.NewCache(client, raw.Name(), terrace.Int64(), codec)
	ok(t, errorOf(typed.Put(t.Context(), -7, value)))
	equal(t, get(t, raw, "-7"), stored)
	back, found, err := typed.Get(t.Context(), -7)
	ok(t, err)
	equal(t, found, true)
	return back
}

func TestCodecsStoreWhatOtherLanguagesRead(t *testing.T) {
	type cart struct {
		Items []string `json:"items"`
	}
	equal(t, roundTrip(t, terrace.JSON[cart](), cart{[]string{"tea"}}, `{"items":["tea"]}`), cart{[]string{"tea"}})
	equal(t, roundTrip(t, terrace.Int64(), 42, "42"), 42)
	equal(t, roundTrip(t, terrace.Bytes(), []byte{0, 255}, "\x00\xff"), []byte{0, 255})
	message := roundTrip(t, terrace.Proto[*durationpb.Duration](), durationpb.New(3*time.Second), "\x08\x03")
	equal(t, message.AsDuration(), 3*time.Second)
}

func TestAValueThatCannotBeDecodedFailsAlone(t *testing.T) {
	client := connect(t, terrace.Config{})
	raw := fresh(t, client)
	ok(t, raw.PutAll(t.Context(), map[string]string{"good": "1", "bad": "{", "fine": "2"}))
	numbers := terrace.NewCache(client, raw.Name(), terrace.String(), terrace.JSON[int]())

	var codec *terrace.CodecError
	var syntax *json.SyntaxError
	_, found, err := numbers.Get(t.Context(), "bad")
	equal(t, !found && errors.As(err, &codec) && errors.As(err, &syntax), true)

	var bulk *terrace.BulkError[string]
	hits, err := numbers.GetAll(t.Context(), []string{"good", "bad", "fine"})
	equal(t, hits, map[string]int{"good": 1, "fine": 2})
	equal(t, errors.As(err, &bulk), true)
	equal(t, slices.Collect(maps.Keys(bulk.Failed)), []string{"bad"})

	failed := map[string]bool{}
	for entry, err := range numbers.Scan(t.Context()) {
		failed[entry.Key] = errors.As(err, &codec)
	}
	equal(t, failed, map[string]bool{"good": false, "bad": true, "fine": false})
}

func TestBulkCallsTakeMoreThanOneRequestHolds(t *testing.T) {
	cache := fresh(t, connect(t, terrace.Config{}))
	entries := map[string]string{}
	for i := range 10_001 {
		entries[fmt.Sprint(i)] = fmt.Sprint(-i)
	}
	for i := range 5 {
		entries[fmt.Sprint("large", i)] = strings.Repeat("x", 4<<20)
	}
	keys := slices.Collect(maps.Keys(entries))
	ok(t, cache.PutAll(t.Context(), entries))
	hits, err := cache.GetAll(t.Context(), keys)
	ok(t, err)
	equal(t, maps.Equal(hits, entries), true)
	ok(t, cache.RemoveAll(t.Context(), keys))
	size, err := cache.Size(t.Context())
	ok(t, err)
	equal(t, size, 0)
}

func TestAScanShowsDetailsAndCanBeLeft(t *testing.T) {
	cache := fresh(t, connect(t, terrace.Config{}))
	version := put(t, cache, "a", "1", terrace.TimeToLive(terrace.Forever), terrace.TimeToIdle(time.Hour), terrace.Groups("g"))
	var entries []terrace.Entry[string, string]
	for entry, err := range cache.Scan(t.Context(), terrace.KeysOnly(), terrace.WithDetails()) {
		ok(t, err)
		entries = append(entries, entry)
	}
	details := &terrace.Details{TimeToLive: terrace.Forever, TimeToIdle: time.Hour, Groups: []string{"g"}}
	equal(t, entries, []terrace.Entry[string, string]{{Key: "a", Version: version, Details: details}})

	put(t, cache, "b", "2")
	yields := 0
	cache.Scan(t.Context())(func(terrace.Entry[string, string], error) bool { yields++; return false })
	equal(t, yields, 1)
}

func TestExpiryIsSetOnOneVersionOnly(t *testing.T) {
	cache := fresh(t, connect(t, terrace.Config{}))
	stale, current := put(t, cache, "a", "1"), put(t, cache, "a", "2")
	for version, want := range map[uint64]bool{stale: false, current: true} {
		applied, err := cache.SetExpiry(t.Context(), "a", terrace.TimeToLive(time.Hour), terrace.IfVersion(version))
		ok(t, err)
		equal(t, applied, want)
	}
}

func TestAnInvalidationCacheShowsTheHashOnAMiss(t *testing.T) {
	here, there := texts(connect(t, terrace.Config{}), "hashes"), elsewhere(t, "hashes")
	sum := sha256.Sum256([]byte("report"))
	put(t, here, "whole", "report")
	put(t, here, "kept", "my hash", terrace.HashOnly())
	for key, want := range map[string][]byte{"whole": sum[:], "kept": []byte("my hash")} {
		entry, found, err := there.GetEntry(t.Context(), key)
		ok(t, err)
		equal(t, found, false)
		equal(t, entry.Hash, want)
	}
}

func TestBulkLoadModeShowsAtOtherSidecars(t *testing.T) {
	here := fresh(t, connect(t, terrace.Config{}))
	there := elsewhere(t, here.Name())
	shows := func(cache *textCache, wait time.Duration, want terrace.BulkLoadStatus) {
		t.Helper()
		status, err := cache.BulkLoad(t.Context(), wait)
		ok(t, err)
		equal(t, status, want)
	}
	ok(t, here.SetBulkLoad(t.Context(), true))
	shows(here, 0, terrace.BulkLoadStatus{Anywhere: true, Here: true})
	shows(there, 0, terrace.BulkLoadStatus{Anywhere: true})
	ok(t, here.SetBulkLoad(t.Context(), false))
	shows(there, patience, terrace.BulkLoadStatus{})
}

func TestAFailedAsynchronousWriteIsListed(t *testing.T) {
	client := connect(t, terrace.Config{})
	before, err := client.Flush(t.Context())
	ok(t, err)
	// It fails because no writer is registered.
	var id uint64
	key := unique()
	put(t, texts(client, "backed"), key, "1", terrace.Asynchronous(&id))
	after, err := client.Flush(t.Context())
	ok(t, err)
	equal(t, after, before+1)
	keys := map[uint64]string{}
	for write, err := range client.FailedWrites(t.Context(), "backed") {
		ok(t, err)
		keys[write.GetId()] = string(write.GetKey())
	}
	equal(t, keys[id], key)
}
