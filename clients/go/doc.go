// Package terrace is the client of Terrace, a distributed cache for Kubernetes.
//
// Make one [Client] for the process, and a [Cache] for each cache that it uses. Both are safe for concurrent use, and
// calls that are made at the same time travel to the sidecar in one batch.
//
// # Deadlines
//
// A call whose context has no deadline gets the client's timeout. A call on one key waits for its stripe as long as
// the cache's nonstop settings say, even if its context has ended and it has returned.
//
// # Errors
//
// A failed call returns an [*Error], which [errors.Is] matches with its [Code], such as [ErrLocked], and with its
// cause, such as [context.Canceled]. With every code but [ErrOutcomeUnknown], a failed write was not applied and never
// will be.
//
// # Tracing
//
// If a call's context has an OpenTelemetry span that is sampled, the sidecar's span for the call becomes its child. The
// client makes no spans of its own.
//
// # When the sidecar restarts
//
// Calls that were not yet sent wait for it, and reads that were under way are sent again. Writes that were under way
// fail with [ErrOutcomeUnknown]. Loaders and writers register again, watches report a [Gap], and locks are lost.
package terrace
