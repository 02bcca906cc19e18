package terrace

import (
	"context"
	"errors"
	"io"
	"iter"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	pb "terrace.dev/terrace/terracev1"
)

// CreateCache makes a cache from the cluster's cacheTemplate. It reports false if there was one of that name.
func (c *Client) CreateCache(ctx context.Context, name string) (bool, error) {
	if err := checkCacheName(name); err != nil {
		return false, err
	}
	response, err := unary(ctx, c, changes, c.cluster.CreateCache, &pb.CreateCacheRequest{Cache: name})
	return response.GetCreated(), err
}

// DestroyCache deletes a cache that an app has created, with its entries. It reports false if there was none.
func (c *Client) DestroyCache(ctx context.Context, name string) (bool, error) {
	if err := checkCacheName(name); err != nil {
		return false, err
	}
	response, err := unary(ctx, c, changes, c.cluster.DestroyCache, &pb.DestroyCacheRequest{Cache: name})
	return response.GetDestroyed(), err
}

// ListCaches lists the cluster's caches.
func (c *Client) ListCaches(ctx context.Context) ([]*pb.ListedCache, error) {
	response, err := unary(ctx, c, repeatable, c.cluster.ListCaches, &pb.ListCachesRequest{})
	return response.GetCaches(), err
}

// DescribeCache tells how a cache is set up.
func (c *Client) DescribeCache(ctx context.Context, name string) (*pb.DescribeCacheResponse, error) {
	if err := checkCacheName(name); err != nil {
		return nil, err
	}
	return unary(ctx, c, repeatable, c.cluster.DescribeCache, &pb.DescribeCacheRequest{Cache: name})
}

// Status lists the cluster's stripes and their members.
func (c *Client) Status(ctx context.Context) (*pb.StatusResponse, error) {
	return unary(ctx, c, repeatable, c.cluster.Status, &pb.StatusRequest{})
}

// Flush waits for every [Asynchronous] write that the sidecar has queued, and returns how many have failed since it
// started.
func (c *Client) Flush(ctx context.Context) (failed uint64, err error) {
	// It is not sent again, since a new sidecar would vouch for a queue that was lost.
	response, err := unary(ctx, c, changes, c.cache.Flush, &pb.FlushRequest{})
	return response.GetFailed(), err
}

// FailedWrites yields the sidecar's asynchronous writes that have failed, and then the write-behind writes that were
// given up. An empty name means all caches. An error is the last that the loop gets.
func (c *Client) FailedWrites(ctx context.Context, cache string) iter.Seq2[*pb.FailedWrite, error] {
	return func(yield func(*pb.FailedWrite, error) bool) {
		if err := checkCacheName(cache); err != nil {
			yield(nil, err)
			return
		}
		ctx, cancel := c.withDeadline(ctx)
		defer cancel()
		var pause pauses
		for {
			hasYielded, err := c.listFailedWrites(ctx, cache, yield)
			if err == nil {
				return
			}
			if cause := c.interruption(ctx); cause != nil {
				err = c.sidecar.silent(cause)
			} else if isBroken(err) && !hasYielded {
				pause.wait(ctx)
				continue
			}
			yield(nil, err)
			return
		}
	}
}

func (c *Client) listFailedWrites(ctx context.Context, cache string, yield func(*pb.FailedWrite, error) bool) (hasYielded bool, err error) {
	stream, err := c.cluster.ListFailedWrites(ctx, &pb.ListFailedWritesRequest{Cache: cache})
	if err != nil {
		return false, unanswered(false, err)
	}
	for ; ; hasYielded = true {
		response, err := receive(stream)
		if err != nil && !errors.Is(err, io.EOF) {
			return hasYielded, err
		}
		if err != nil || !yield(response.GetWrite(), nil) {
			return hasYielded, nil
		}
	}
}

// BulkLoadStatus tells where a cache is in bulk-load mode.
type BulkLoadStatus struct {
	// Anywhere is whether any sidecar has it in that mode, and Here whether this client's has.
	Anywhere, Here bool
}

// SetBulkLoad switches the cache's bulk-load mode on or off at this client's sidecar, whose restart also ends it.
// Switching it off returns once no sidecar has a copy that the writes have made stale.
func (c *Cache[K, V]) SetBulkLoad(ctx context.Context, enabled bool) error {
	if c.invalid != nil {
		return c.invalid
	}
	request := &pb.SetBulkLoadRequest{Cache: c.name, Enabled: enabled}
	_, err := unary(ctx, c.client, changes, c.client.cache.SetBulkLoad, request)
	return err
}

// BulkLoad tells where the cache is in bulk-load mode. It first waits up to wait for the mode to end everywhere.
func (c *Cache[K, V]) BulkLoad(ctx context.Context, wait time.Duration) (BulkLoadStatus, error) {
	if c.invalid != nil {
		return BulkLoadStatus{}, c.invalid
	}
	if wait < 0 {
		return BulkLoadStatus{}, errorf(ErrInvalidRequest, "the wait is negative")
	}
	ctx, cancel := c.client.withDeadlineAfter(ctx, &wait)
	defer cancel()
	request := &pb.GetBulkLoadRequest{Cache: c.name, Wait: durationpb.New(min(wait, longestWait))}
	response, err := unary(ctx, c.client, repeatable, c.client.cache.GetBulkLoad, request)
	return BulkLoadStatus{response.GetStatus().GetAnywhere(), response.GetStatus().GetHere()}, err
}
