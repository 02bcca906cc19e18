package terrace

import (
	"context"
	"slices"

	pb "terrace.dev/terrace/terracev1"
)

// Inspect describes a key's entry and lock, or tells why it has no entry. It counts as no use of the entry, and waits
// for no lock. A cache with transactions is inspected outside any.
func (c *Cache[K, V]) Inspect(ctx context.Context, key K) (*pb.InspectResponse, error) {
	if err := c.outsideTransaction("Inspect"); err != nil {
		return nil, err
	}
	_, encoded, err := c.prepareKey(key, nil, 0)
	if err != nil {
		return nil, err
	}
	return unary(ctx, c.client, repeatable, c.client.cluster.Inspect, &pb.InspectRequest{Cache: c.name, Key: encoded})
}

// HotKeys lists the keys that are most read, written and invalidated, and the largest, from samples of the whole
// cluster. An empty name means all caches. Each list has at most limit keys, which is up to 100. Zero means 10.
func (c *Client) HotKeys(ctx context.Context, cache string, limit int) (*pb.HotKeysResponse, error) {
	if err := checkCacheName(cache); err != nil {
		return nil, err
	}
	if limit < 0 || limit > maxHotKeys {
		return nil, errorf(ErrInvalidRequest, "the limit is %d, and must be from 0 to %d", limit, maxHotKeys)
	}
	return unary(ctx, c, repeatable, c.cluster.HotKeys, &pb.HotKeysRequest{Cache: cache, Limit: uint32(limit)})
}

// DataLosses lists the recent times that every member of a stripe died, oldest first. A sidecar that is too old to
// tell lists none.
func (c *Client) DataLosses(ctx context.Context) ([]*pb.DataLoss, error) {
	status, err := c.Status(ctx)
	return status.GetLosses(), err
}

// Statistics are a cache's figures, summed over the stripes' actives. The counts begin when a member starts, so a
// failover can lower them.
type Statistics struct {
	Entries, Bytes uint64
	// Hits and Misses count the gets of all apps, whoever answered them. Sidecars report theirs every second.
	Hits, Misses uint64
	// NearGets is the part of Hits and Misses that sidecars have answered themselves.
	NearGets                       uint64
	Writes, Evictions, Expirations uint64
	// Partial means that the figures may be too low: an active did not answer, or has no reports from sidecars. An old
	// sidecar or member tells no near gets, evictions or expirations.
	Partial bool
}

// HitRatio returns Hits / (Hits + Misses), and whether there was any get.
func (s Statistics) HitRatio() (float64, bool) {
	gets := s.Hits + s.Misses
	return float64(s.Hits) / float64(max(gets, 1)), gets > 0
}

// Statistics asks every member for the cache's figures.
func (c *Cache[K, V]) Statistics(ctx context.Context) (Statistics, error) {
	if c.invalid != nil {
		return Statistics{}, c.invalid
	}
	status, err := c.client.Status(ctx)
	if err == nil && !slices.Contains(status.GetCaches(), c.name) {
		// The cache is unknown, or was created a moment ago.
		_, err = c.client.DescribeCache(ctx, c.name)
	}
	if err != nil {
		return Statistics{}, err
	}
	var sum Statistics
	for _, stripe := range status.GetStripes() {
		usage := usageOfActive(stripe)
		sum.Partial = sum.Partial || usage == nil
		for _, cache := range usage.GetCaches() {
			if cache.GetName() == c.name {
				sum.add(cache)
			}
		}
	}
	return sum, nil
}

func usageOfActive(stripe *pb.StripeStatus) *pb.Usage {
	for _, member := range stripe.GetMembers() {
		if member.GetRole() == pb.Role_ROLE_ACTIVE {
			return member.GetUsage()
		}
	}
	return nil
}

func (s *Statistics) add(usage *pb.CacheUsage) {
	hits, misses := usage.GetAppHits(), usage.GetAppMisses()
	if hits+misses == 0 && len(usage.GetLatencyCounts()) == 0 {
		// Without reports, only the gets that reached the member are known.
		hits, misses = usage.GetHits(), usage.GetMisses()
		s.Partial = s.Partial || hits+misses+usage.GetWrites() > 0
	}
	s.Entries += usage.GetEntries()
	s.Bytes += usage.GetBytes()
	s.Hits += hits
	s.Misses += misses
	s.NearGets += usage.GetNearGets()
	s.Writes += usage.GetWrites()
	s.Evictions += usage.GetEvictions()
	s.Expirations += usage.GetExpirations()
}
