package terrace

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	pb "terrace.dev/terrace/terracev1"
)

// TxOptions has the settings of a transaction.
type TxOptions struct {
	// Timeout is when the transaction is rolled back, at most an hour. The default is the cluster's transactionTimeout.
	Timeout time.Duration
	// Attempts is how often [Client.Transact] runs its function at most. The default is 5.
	Attempts int
}

// Tx is a local transaction: read committed, and atomic across keys and caches. [Cache.In] makes calls part of it.
// They may be concurrent, and must all have returned before it is committed.
type Tx struct {
	client *Client
	id     string
	// inDoubt is set once a write has had an unknown outcome. A commit could overtake that write.
	inDoubt   atomic.Bool
	committed atomic.Bool
}

// Begin starts a transaction. The options may be nil.
func (c *Client) Begin(ctx context.Context, options *TxOptions) (*Tx, error) {
	request := new(pb.BeginRequest)
	if options != nil && options.Timeout != 0 {
		request.Timeout = durationpb.New(options.Timeout)
	}
	response, err := unary(ctx, c, repeatable, c.transactions.Begin, request)
	if err != nil {
		return nil, err
	}
	return &Tx{client: c, id: response.GetTransaction()}, nil
}

// Transact runs work in a transaction. It commits if work returns nil, and rolls back if that fails or panics.
// After [ErrTransactionConflict], [ErrTransactionTimeout] or [ErrTransactionRolledBack] it runs work again in a new
// one, so work should change nothing but caches. The options may be nil.
func (c *Client) Transact(ctx context.Context, options *TxOptions, work func(context.Context, *Tx) error) error {
	attempts := cmp.Or(cmp.Or(options, &TxOptions{}).Attempts, 5)
	if attempts < 0 {
		return errorf(ErrInvalidRequest, "TxOptions.Attempts is negative")
	}
	var pause pauses
	for {
		err := c.attempt(ctx, options, work)
		isAborted := errors.Is(err, ErrTransactionConflict) || errors.Is(err, ErrTransactionTimeout) ||
			errors.Is(err, ErrTransactionRolledBack)
		if attempts--; !isAborted || attempts == 0 || !pause.wait(ctx) {
			return err
		}
	}
}

func (c *Client) attempt(ctx context.Context, options *TxOptions, work func(context.Context, *Tx) error) error {
	tx, err := c.Begin(ctx, options)
	if err != nil {
		return err
	}
	defer tx.discard(ctx)
	if err := work(ctx, tx); err != nil {
		return err
	}
	return tx.Commit(ctx)
}

// ID returns the transaction's id, for [Client.Outcome].
func (tx *Tx) ID() string {
	if tx == nil {
		return ""
	}
	return tx.id
}

// Commit makes all of the transaction's writes take effect, or with any error but [ErrOutcomeUnknown] none.
// If the answer is lost, it looks the outcome up until ctx ends. If one of the writes had an unknown outcome, it rolls
// back.
func (tx *Tx) Commit(ctx context.Context) error {
	if tx.inDoubt.Load() && !tx.committed.Load() {
		tx.discard(ctx)
		return errorf(ErrTransactionRolledBack, "one of the transaction's writes was not answered")
	}
	ctx, cancel := tx.client.withDeadline(ctx)
	defer cancel()
	_, err := unary(ctx, tx.client, changes, tx.client.transactions.Commit, &pb.CommitRequest{Transaction: tx.id})
	if errors.Is(err, ErrOutcomeUnknown) {
		err = tx.resolve(ctx, err)
	}
	if err == nil {
		tx.committed.Store(true)
	}
	return err
}

// Rollback discards the transaction's writes. After a commit it returns [ErrTransactionEnded], so it can be deferred.
func (tx *Tx) Rollback(ctx context.Context) error {
	if tx.committed.Load() {
		return errorf(ErrTransactionEnded, "the transaction has committed")
	}
	_, err := unary(ctx, tx.client, repeatable, tx.client.transactions.Rollback, &pb.RollbackRequest{Transaction: tx.id})
	return err
}

// discard frees the soft locks, even if ctx has ended. If it cannot, the transaction's timeout does.
func (tx *Tx) discard(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), min(tx.client.timeout, 5*time.Second))
	defer cancel()
	_ = tx.Rollback(ctx)
}

// resolve finds out what became of a commit, and returns doubt if it cannot.
func (tx *Tx) resolve(ctx context.Context, doubt error) error {
	for pause := (pauses{}); pause.wait(ctx) && tx.client.life.Err() == nil; {
		switch outcome, _ := tx.client.Outcome(ctx, tx.id); outcome {
		case Committed:
			return nil
		case RolledBack:
			return errorf(ErrTransactionRolledBack, "the commit was not answered, and did not take effect")
		case Heuristic, Forgotten:
			return errorf(ErrOutcomeUnknown, "the commit was not answered, and its outcome is %v", outcome)
		}
	}
	return doubt
}

func (tx *Tx) observe(err error) {
	if tx != nil && errors.Is(err, ErrOutcomeUnknown) {
		tx.inDoubt.Store(true)
	}
}

// Outcome is what became of a transaction.
type Outcome int32

// The outcomes of a transaction.
const (
	// Pending means that it can still go either way.
	Pending = Outcome(pb.TransactionOutcome_TRANSACTION_OUTCOME_PENDING)
	// Committed means that all its writes have taken effect.
	Committed = Outcome(pb.TransactionOutcome_TRANSACTION_OUTCOME_COMMITTED)
	// RolledBack means that none has, and none will. So too if it ended without any.
	RolledBack = Outcome(pb.TransactionOutcome_TRANSACTION_OUTCOME_ROLLED_BACK)
	// Heuristic means that a stripe has lost every copy since it began. Some of its writes may have taken effect.
	Heuristic = Outcome(pb.TransactionOutcome_TRANSACTION_OUTCOME_HEURISTIC)
	// Forgotten means that it is older than the outcomes that the stripes have room for.
	Forgotten = Outcome(pb.TransactionOutcome_TRANSACTION_OUTCOME_FORGOTTEN)
)

// String returns the outcome's name in the API, such as COMMITTED.
func (o Outcome) String() string {
	return strings.TrimPrefix(pb.TransactionOutcome(o).String(), "TRANSACTION_OUTCOME_")
}

// Outcome tells what became of the transaction with that id, whichever client began it.
func (c *Client) Outcome(ctx context.Context, id string) (Outcome, error) {
	if err := checkText("transaction's id", id, maxNameBytes); err != nil {
		return 0, err
	}
	response, err := unary(ctx, c, repeatable, c.transactions.GetOutcome, &pb.GetOutcomeRequest{Transaction: id})
	return Outcome(response.GetOutcome()), err
}
