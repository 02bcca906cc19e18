package terrace_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"terrace.dev/terrace"
	"terrace.dev/terrace/terracev1"
)

func balance(t *testing.T, key string) (value string) {
	t.Helper()
	client := connect(t, terrace.Config{Address: cluster.Address(1)})
	ok(t, client.Transact(t.Context(), nil, func(_ context.Context, tx *terrace.Tx) error {
		value = get(t, texts(client, "accounts").In(tx), key)
		return nil
	}))
	return value
}

func outcome(t *testing.T, client *terrace.Client, tx *terrace.Tx) terrace.Outcome {
	t.Helper()
	it, err := client.Outcome(t.Context(), tx.ID())
	ok(t, err)
	return it
}

func TestTheVictimOfADeadlockRunsAgain(t *testing.T) {
	client := connect(t, terrace.Config{})
	ann, bob := unique(), unique()
	var runs atomic.Int32
	var bothHaveOne sync.WaitGroup
	bothHaveOne.Add(2)
	transfer := func(from, to string, amount int64) <-chan error {
		meet := sync.OnceFunc(func() { bothHaveOne.Done(); bothHaveOne.Wait() })
		return background(func() error {
			return client.Transact(t.Context(), nil, func(ctx context.Context, tx *terrace.Tx) error {
				runs.Add(1)
				accounts := texts(client, "accounts").In(tx)
				_, err := accounts.Increment(ctx, from, -amount)
				if meet(); err != nil {
					return err
				}
				return errorOf(accounts.Increment(ctx, to, amount))
			})
		})
	}
	there, back := transfer(ann, bob, 10), transfer(bob, ann, 3)
	ok(t, await(t, there))
	ok(t, await(t, back))
	equal(t, runs.Load() > 2, true)
	equal(t, []string{balance(t, ann), balance(t, bob)}, []string{"-7", "7"})
}

func TestAnErrorOrAPanicRollsBack(t *testing.T) {
	client := connect(t, terrace.Config{})
	var begun []*terrace.Tx
	run := func(end func() error) error {
		return client.Transact(t.Context(), nil, func(_ context.Context, tx *terrace.Tx) error {
			begun = append(begun, tx)
			put(t, texts(client, "accounts").In(tx), unique(), "1")
			equal(t, outcome(t, client, tx), terrace.Pending)
			return end()
		})
	}
	equal(t, run(func() error { return errOwn }), errOwn)
	func() {
		defer func() { equal(t, recover(), "oops") }()
		run(func() error { panic("oops") })
	}()
	equal(t, len(begun), 2)
	for _, tx := range begun {
		eventually(t, "it is rolled back", func() bool { return outcome(t, client, tx) == terrace.RolledBack })
	}
}

func TestACommitWhoseAnswerIsLostLooksItsOutcomeUp(t *testing.T) {
	loseAnswer := func(
		ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, options ...grpc.CallOption,
	) error {
		err := invoke(ctx, method, request, reply, conn, options...)
		if method == terracev1.TransactionsService_Commit_FullMethodName {
			return status.Error(codes.Unavailable, "the connection broke")
		}
		return err
	}
	client := connect(t, terrace.Config{DialOptions: []grpc.DialOption{grpc.WithUnaryInterceptor(loseAnswer)}})
	key := unique()
	tx, err := client.Begin(t.Context(), nil)
	ok(t, err)
	put(t, texts(client, "accounts").In(tx), key, "1")
	ok(t, tx.Commit(t.Context()))
	is(t, tx.Rollback(t.Context()), terrace.ErrTransactionEnded)
	equal(t, outcome(t, client, tx), terrace.Committed)
	equal(t, balance(t, key), "1")
}

func TestATransactionWithAWriteInDoubtDoesNotCommit(t *testing.T) {
	client, tap := connectTapped(t, terrace.Config{})
	tx, err := client.Begin(t.Context(), nil)
	ok(t, err)
	accounts, key := texts(client, "accounts").In(tx), unique()
	put(t, accounts, key, "1")

	tap.gate.Lock()
	defer tap.gate.Unlock()
	ctx, cancel := context.WithCancel(t.Context())
	result := background(func() error { return errorOf(accounts.Put(ctx, unique(), "2")) })
	awaitCalls(t, client, 0, 1)
	cancel()
	is(t, await(t, result), terrace.ErrOutcomeUnknown)
	is(t, tx.Commit(t.Context()), terrace.ErrTransactionRolledBack)
	equal(t, balance(t, key), miss)
}
