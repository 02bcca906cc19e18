package terrace

import (
	"context"
	"iter"

	pb "terrace.dev/terrace/terracev1"
)

// PageSize sets how many entries [Cache.Scan] or [Cache.Keys] fetches at a time, from 1 to 10,000. The default is 1,000.
func PageSize(entries int) Option {
	return Option{"PageSize", onPage, func(s *settings) error {
		if entries < 1 || entries > maxBatchCalls {
			return errorf(ErrInvalidRequest, "the page size is %d, and must be from 1 to %d", entries, maxBatchCalls)
		}
		s.pageSize = uint32(entries)
		return nil
	}}
}

// KeysOnly leaves the values out of a scan.
func KeysOnly() Option { return plain("KeysOnly", onScan, func(s *settings) { s.keysOnly = true }) }

// WithDetails adds each entry's [Details] to a scan.
func WithDetails() Option {
	return plain("WithDetails", onScan, func(s *settings) { s.details = true })
}

// Scan yields the entries, in no order. One that is present throughout appears exactly once.
// It takes [PageSize], [KeysOnly] and [WithDetails]. The client's timeout applies to each page.
//
// The loop may go on after a [*CodecError], which concerns one entry. Any other error is the last that it gets.
func (c *Cache[K, V]) Scan(ctx context.Context, options ...Option) iter.Seq2[Entry[K, V], error] {
	return func(yield func(Entry[K, V], error) bool) {
		s, err := c.prepare(options, onDegraded|onPage|onScan)
		if err != nil {
			yield(Entry[K, V]{}, err)
			return
		}
		var token []byte
		for {
			reply, err := c.call(ctx, repeatable, &pb.Call{Request: &pb.Call_Scan{Scan: &pb.ScanRequest{
				Cache:       c.name,
				PageToken:   token,
				PageSize:    s.pageSize,
				KeysOnly:    s.keysOnly,
				Transaction: c.tx.ID(),
				WithDetails: s.details,
			}}})
			if err != nil {
				yield(Entry[K, V]{}, err)
				return
			}
			page := reply.GetScan()
			s.note(page.GetDegraded())
			for i := range page.GetEntries() {
				if !yield(c.scanned(page, i, s.keysOnly)) {
					return
				}
			}
			if token = page.GetNextPageToken(); len(token) == 0 {
				return
			}
		}
	}
}

func (c *Cache[K, V]) scanned(page *pb.ScanResponse, i int, keysOnly bool) (entry Entry[K, V], err error) {
	raw := page.GetEntries()[i]
	entry.Version = raw.GetVersion()
	if i < len(page.GetDetails()) {
		it := page.GetDetails()[i]
		entry.Details = &Details{limitOrForever(it.GetTimeToLive()), limitOrForever(it.GetTimeToIdle()), it.GetGroups()}
	}
	if entry.Key, err = c.keys.decode(raw.GetKey()); err == nil && !keysOnly {
		entry.Value, err = c.values.decode(raw.GetValue())
	}
	return entry, err
}
