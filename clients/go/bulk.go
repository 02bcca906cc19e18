package terrace

import (
	"context"
	"iter"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	pb "terrace.dev/terrace/terracev1"
)

// A bulk call with more than this, or more than maxBatchCalls keys, is sent in parts.
const bulkBytes = 16 << 20

// GetAll returns the values of those keys that have one. If some keys fail, it returns the others' and a [*BulkError].
// Each 10,000 keys may have 64 MiB of values. It takes [BypassLoader] and [LoaderContext].
func (c *Cache[K, V]) GetAll(ctx context.Context, keys []K, options ...Option) (map[K]V, error) {
	s, err := c.prepare(options, onDegraded|onLoader)
	if err != nil {
		return nil, err
	}
	hits := make(map[K]V)
	return hits, bulk[K, []byte]{
		encode: c.bulkKey,
		send: func(ctx context.Context, keys [][]byte) ([]*pb.KeyResult, error) {
			response, err := unary(ctx, c.client, repeatable, c.client.cache.GetAll, &pb.GetAllRequest{
				Cache: c.name, Keys: keys, Transaction: c.tx.ID(), Context: s.loaderContext, BypassLoader: s.bypassLoader,
			})
			return response.GetResults(), err
		},
		accept: func(key K, result *pb.KeyResult) error {
			s.note(result.GetGet().GetDegraded())
			value, found, err := c.valueOf(result.GetGet().GetEntry())
			if found {
				hits[key] = value
			}
			return err
		},
	}.run(ctx, c.client, c.tx, slices.Values(keys))
}

// PutAll writes any number of entries, each of which succeeds or fails by itself. A [*BulkError] names those that fail.
// It takes [TimeToLive], [TimeToIdle], [Groups], [BypassWriter] and [AskWriter].
func (c *Cache[K, V]) PutAll(ctx context.Context, entries map[K]V, options ...Option) error {
	s, err := c.prepare(options, onDegraded|onExpiry|onGroups|onWriter)
	if err != nil {
		return err
	}
	return bulk[K, *pb.NewEntry]{
		encode: func(key K) (entry *pb.NewEntry, size int, err error) {
			entry = &pb.NewEntry{TimeToLive: s.timeToLive, TimeToIdle: s.timeToIdle, Groups: s.groups}
			if entry.Key, err = c.keys.encode(key); err == nil {
				entry.Value, err = c.values.encode(entries[key])
			}
			return entry, proto.Size(entry), err
		},
		send: func(ctx context.Context, entries []*pb.NewEntry) ([]*pb.KeyResult, error) {
			request := &pb.PutAllRequest{Cache: c.name, Entries: entries, Transaction: c.tx.ID(), Writer: s.writer}
			response, err := unary(ctx, c.client, changes, c.client.cache.PutAll, request)
			return response.GetResults(), err
		},
		accept: func(_ K, result *pb.KeyResult) error {
			s.note(result.GetPut().GetDegraded())
			return nil
		},
	}.run(ctx, c.client, c.tx, maps.Keys(entries))
}

// RemoveAll removes keys as [Cache.PutAll] writes them. It takes [BypassWriter] and [AskWriter].
func (c *Cache[K, V]) RemoveAll(ctx context.Context, keys []K, options ...Option) error {
	s, err := c.prepare(options, onDegraded|onWriter)
	if err != nil {
		return err
	}
	return bulk[K, []byte]{
		encode: c.bulkKey,
		send: func(ctx context.Context, keys [][]byte) ([]*pb.KeyResult, error) {
			request := &pb.RemoveAllRequest{Cache: c.name, Keys: keys, Transaction: c.tx.ID(), Writer: s.writer}
			response, err := unary(ctx, c.client, changes, c.client.cache.RemoveAll, request)
			return response.GetResults(), err
		},
		accept: func(_ K, result *pb.KeyResult) error {
			s.note(result.GetRemove().GetDegraded())
			return nil
		},
	}.run(ctx, c.client, c.tx, slices.Values(keys))
}

func (c *Cache[K, V]) bulkKey(key K) ([]byte, int, error) {
	encoded, err := c.keys.encode(key)
	return encoded, len(encoded), err
}

// bulk is a call on many keys, each of which is sent as an Item.
type bulk[K comparable, Item any] struct {
	encode func(K) (item Item, size int, err error)
	send   func(context.Context, []Item) ([]*pb.KeyResult, error)
	accept func(K, *pb.KeyResult) error
}

func (b bulk[K, Item]) run(ctx context.Context, client *Client, tx *Tx, keys iter.Seq[K]) error {
	ctx, cancel := client.withDeadline(ctx)
	defer cancel()
	failed := make(map[K]error)
	var part []K
	var items []Item
	var partBytes int
	for key := range keys {
		item, size, err := b.encode(key)
		if err != nil {
			failed[key] = err
			continue
		}
		if len(part) == maxBatchCalls || partBytes+size > bulkBytes {
			b.sendPart(ctx, part, items, failed)
			part, items, partBytes = nil, nil, 0
		}
		part, items, partBytes = append(part, key), append(items, item), partBytes+size
	}
	if len(part) > 0 {
		b.sendPart(ctx, part, items, failed)
	}
	if len(failed) == 0 {
		return nil
	}
	err := &BulkError[K]{failed}
	tx.observe(err)
	return err
}

func (b bulk[K, Item]) sendPart(ctx context.Context, keys []K, items []Item, failed map[K]error) {
	results, err := b.send(ctx, items)
	if err == nil && len(results) != len(keys) {
		err = errorf(ErrOutcomeUnknown, "the sidecar gave %d results for %d keys", len(results), len(keys))
	}
	for i, key := range keys {
		if err != nil {
			failed[key] = err
		} else if failure := results[i].GetError(); failure != nil {
			failed[key] = fromProto(failure)
		} else if err := b.accept(key, results[i]); err != nil {
			failed[key] = err
		}
	}
}
