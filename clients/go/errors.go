package terrace

import (
	"errors"
	"fmt"
	"strings"

	pb "terrace.dev/terrace/terracev1"
)

// Code says why a call failed. It is an error itself, for use with [errors.Is].
type Code int32

// The codes of the API.
const (
	// ErrInvalidRequest means that the call is malformed.
	ErrInvalidRequest = Code(pb.ErrorCode_ERROR_CODE_INVALID_REQUEST)
	// ErrLimitExceeded means that a key, value or page is too large, or that there are too many caches.
	ErrLimitExceeded = Code(pb.ErrorCode_ERROR_CODE_LIMIT_EXCEEDED)
	// ErrUnknownCache means that the cluster has no cache of that name.
	ErrUnknownCache = Code(pb.ErrorCode_ERROR_CODE_UNKNOWN_CACHE)
	// ErrCacheFull means that the stripe has no room, and nothing that it may evict.
	ErrCacheFull = Code(pb.ErrorCode_ERROR_CODE_CACHE_FULL)
	// ErrOverloaded means that a queue of the client, the sidecar or the stripe stayed full.
	ErrOverloaded = Code(pb.ErrorCode_ERROR_CODE_OVERLOADED)
	// ErrUnavailable means that the sidecar or the stripe did not answer before the call ended.
	ErrUnavailable = Code(pb.ErrorCode_ERROR_CODE_UNAVAILABLE)
	// ErrOutcomeUnknown means that a write or a commit was sent and not answered. It may or may not take effect.
	ErrOutcomeUnknown = Code(pb.ErrorCode_ERROR_CODE_OUTCOME_UNKNOWN)
	// ErrLocked means that another owner held the key's lock for as long as the call could wait.
	ErrLocked = Code(pb.ErrorCode_ERROR_CODE_LOCKED)
	// ErrLockLost means that the lock is no longer held.
	ErrLockLost = Code(pb.ErrorCode_ERROR_CODE_LOCK_LOST)
	// ErrNotACounter means that the value to increment is no number, or that the sum does not fit.
	ErrNotACounter = Code(pb.ErrorCode_ERROR_CODE_NOT_A_COUNTER)
	// ErrTransactionRequired means that the cache must be used through [Cache.In].
	ErrTransactionRequired = Code(pb.ErrorCode_ERROR_CODE_TRANSACTION_REQUIRED)
	// ErrTransactionRefused means that the cache cannot take part in the transaction.
	ErrTransactionRefused = Code(pb.ErrorCode_ERROR_CODE_TRANSACTION_REFUSED)
	// ErrTransactionTimeout means that the transaction ran out of time, and is rolled back.
	ErrTransactionTimeout = Code(pb.ErrorCode_ERROR_CODE_TRANSACTION_TIMEOUT)
	// ErrTransactionConflict means that the transaction met a deadlock or a long wait, and is rolled back.
	ErrTransactionConflict = Code(pb.ErrorCode_ERROR_CODE_TRANSACTION_CONFLICT)
	// ErrTransactionRolledBack means that the transaction is rolled back for any other cause.
	ErrTransactionRolledBack = Code(pb.ErrorCode_ERROR_CODE_TRANSACTION_ROLLED_BACK)
	// ErrTransactionEnded means that the transaction is over, or that the sidecar has restarted since it began.
	ErrTransactionEnded = Code(pb.ErrorCode_ERROR_CODE_TRANSACTION_ENDED)
	// ErrLoaderFailed means that the loader failed or overran, or that this pod has none.
	ErrLoaderFailed = Code(pb.ErrorCode_ERROR_CODE_LOADER_FAILED)
	// ErrWriterFailed means that the writer refused the write, or that this pod has none.
	ErrWriterFailed = Code(pb.ErrorCode_ERROR_CODE_WRITER_FAILED)
	// ErrNotAllowed means that the cluster has no cacheTemplate, or that the cache to destroy is in its spec.
	ErrNotAllowed = Code(pb.ErrorCode_ERROR_CODE_NOT_ALLOWED)
)

const codePrefix = "ERROR_CODE_"

// Error returns the code's name in the API, such as UNKNOWN_CACHE.
func (c Code) Error() string {
	return strings.TrimPrefix(pb.ErrorCode(c).String(), codePrefix)
}

// ErrClosed is the cause of the errors of a client that is closed.
var ErrClosed = errors.New("the client is closed")

// Error is the failure of a call.
type Error struct {
	Code    Code
	Message string
	// Cause is set if the failure arose in the client: the context's error, [ErrClosed] or a gRPC status.
	Cause error
}

func (e *Error) Error() string {
	text := "terrace: " + e.Code.Error() + ": " + e.Message
	if e.Cause != nil {
		text += ": " + e.Cause.Error()
	}
	return text
}

// Is reports whether target is the error's code.
func (e *Error) Is(target error) bool { return target == error(e.Code) }

// Unwrap returns the cause.
func (e *Error) Unwrap() error { return e.Cause }

func errorf(code Code, format string, args ...any) error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

func fromProto(e *pb.Error) error {
	return &Error{Code: Code(e.GetCode()), Message: e.GetMessage()}
}

// unanswered is the error of a call that has ended without word from the sidecar.
func unanswered(mayBeApplied bool, cause error) error {
	if mayBeApplied {
		// Another call's error may have ended the context. Its code would say that this write was not applied.
		if errors.As(cause, new(*Error)) {
			cause = withoutCodes{cause}
		}
		return &Error{ErrOutcomeUnknown, "the write was sent and not answered, and may or may not be applied", cause}
	}
	return &Error{ErrUnavailable, "no answer from the sidecar", cause}
}

// withoutCodes matches what its error matches, but for the codes.
type withoutCodes struct{ error }

func (e withoutCodes) Is(target error) bool {
	_, isCode := target.(Code)
	return !isCode && errors.Is(e.error, target)
}

// CodecError means that a codec has failed. If it failed to decode, the call itself has taken effect.
type CodecError struct {
	// Op is what was being done, such as "decode value".
	Op  string
	Err error
}

func (e *CodecError) Error() string { return "terrace: " + e.Op + ": " + e.Err.Error() }

// Unwrap returns the codec's error.
func (e *CodecError) Unwrap() error { return e.Err }

// BulkError names the keys for which a bulk call failed. It succeeded for all others.
type BulkError[K comparable] struct {
	Failed map[K]error
}

func (e *BulkError[K]) Error() string {
	const mostShown = 3
	var shown []string
	for key, err := range e.Failed {
		if len(shown) == mostShown {
			break
		}
		shown = append(shown, fmt.Sprintf("%.64q: %v", fmt.Sprint(key), err))
	}
	return fmt.Sprintf("terrace: %d of the keys failed (%s)", len(e.Failed), strings.Join(shown, "; "))
}

// Unwrap returns the errors of the keys, so that [errors.Is] matches any of them.
func (e *BulkError[K]) Unwrap() []error {
	all := make([]error, 0, len(e.Failed))
	for _, err := range e.Failed {
		all = append(all, err)
	}
	return all
}
