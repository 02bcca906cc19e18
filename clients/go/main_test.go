package terrace_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"reflect"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"terrace.dev/terrace"
	"terrace.dev/terrace/internal/devcluster"
)

const patience = time.Minute

// cluster is shared by all tests but the conformance cases. They run one at a time, since some kill sidecar 0.
var cluster *devcluster.Cluster

func TestMain(m *testing.M) {
	var err error
	if cluster, err = devcluster.Start("testdata/cluster.yaml"); err == nil {
		m.Run()
		err = cluster.Stop()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

type textCache = terrace.Cache[string, string]

// connect uses sidecar 0 unless config has an address.
func connect(t *testing.T, config terrace.Config) *terrace.Client {
	t.Helper()
	if config.Address == "" {
		config.Address = "unix://" + cluster.Socket(0)
	}
	client, err := terrace.NewClient(config)
	ok(t, err)
	t.Cleanup(func() { client.Close() })
	return client
}

func texts(client *terrace.Client, name string) *textCache {
	return terrace.NewCache(client, name, terrace.String(), terrace.String())
}

// elsewhere is a cache as another pod sees it.
func elsewhere(t *testing.T, name string) *textCache {
	return texts(connect(t, terrace.Config{Address: cluster.Address(1)}), name)
}

var names atomic.Int64

// unique gives a name that no other test, and no repeat of this one, has.
func unique() string { return fmt.Sprint("n", names.Add(1)) }

// fresh creates an empty cache that lasts as long as the test.
func fresh(t *testing.T, client *terrace.Client) *textCache {
	t.Helper()
	name := unique()
	created, err := client.CreateCache(t.Context(), name)
	ok(t, err)
	equal(t, created, true)
	t.Cleanup(func() {
		_, err := connect(t, terrace.Config{Address: cluster.Address(1)}).DestroyCache(context.Background(), name)
		ok(t, err)
	})
	return texts(client, name)
}

// freezeSidecar stops sidecar 0. The test goes on with one of the results, and otherwise it is thawed at the end.
func freezeSidecar(t *testing.T) (thaw, kill func()) {
	t.Helper()
	ok(t, cluster.Signal("sidecar-0", syscall.SIGSTOP))
	isFrozen := true
	end := func(signal syscall.Signal) {
		if isFrozen {
			isFrozen = false
			ok(t, cluster.Signal("sidecar-0", signal))
			awaitSidecar(t)
		}
	}
	t.Cleanup(func() { end(syscall.SIGCONT) })
	return func() { end(syscall.SIGCONT) }, func() { end(syscall.SIGKILL) }
}

func restartSidecar(t *testing.T) {
	t.Helper()
	ok(t, cluster.Signal("sidecar-0", syscall.SIGKILL))
	awaitSidecar(t)
}

func awaitSidecar(t *testing.T) {
	t.Helper()
	cache := texts(connect(t, terrace.Config{}), "default")
	eventually(t, "sidecar 0 reaches every stripe", func() bool {
		_, err := cache.Size(context.Background())
		return err == nil
	})
}

func ok(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func is(t *testing.T, err error, targets ...error) {
	t.Helper()
	for _, target := range targets {
		if !errors.Is(err, target) {
			t.Fatalf("got the error %v, want %v", err, target)
		}
	}
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, want %+v", got, want)
	}
}

func put(t *testing.T, cache *textCache, key, value string, options ...terrace.Option) uint64 {
	t.Helper()
	version, err := cache.Put(t.Context(), key, value, options...)
	ok(t, err)
	return version
}

const miss = "(miss)"

func get(t *testing.T, cache *textCache, key string, options ...terrace.Option) string {
	t.Helper()
	value, found, err := cache.Get(t.Context(), key, options...)
	ok(t, err)
	if !found {
		return miss
	}
	return value
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for end := time.Now().Add(patience); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(end) {
			t.Fatalf("waited in vain until %s", what)
		}
	}
}

func awaitCalls(t *testing.T, client *terrace.Client, wantQueued, wantSent int) {
	t.Helper()
	eventually(t, fmt.Sprintf("%d calls are queued and %d sent", wantQueued, wantSent), func() bool {
		queued, sent := client.Calls()
		return queued == wantQueued && sent == wantSent
	})
}

func await[T any](t *testing.T, from <-chan T) T {
	t.Helper()
	select {
	case it := <-from:
		return it
	case <-time.After(patience):
		t.Fatal("waited in vain")
		panic("unreachable")
	}
}

func background(work func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- work() }()
	return result
}

func errorOf[T any](_ T, err error) error { return err }

func errorOfGet[T any](_ T, _ bool, err error) error { return err }
