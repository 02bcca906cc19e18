package terrace

import (
	"context"
	"time"

	pb "terrace.dev/terrace/terracev1"
)

// Cache is a typed view of one of the cluster's caches. It is cheap to make, and safe for concurrent use.
type Cache[K comparable, V any] struct {
	client *Client
	name   string
	keys   role[K]
	values role[V]
	tx     *Tx
	// invalid is what every call fails with.
	invalid error
}

// Entry is a key with its value.
type Entry[K comparable, V any] struct {
	Key   K
	Value V
	// Version rises with every write of the key. It is zero in a loaded value that was not stored.
	Version uint64
	// Hash is set by [Cache.GetEntry] in an Invalidation cache. It is that of the latest put, on a miss too.
	Hash []byte
	// Details are set by a scan with [WithDetails].
	Details *Details
	// Lifetimes are set by [Cache.GetEntry] with [WithLifetimes]. They are nil on a miss, for a value that the get has
	// loaded, and if the sidecar or the stripe is too old to tell.
	Lifetimes *Lifetimes
}

// Lifetimes are an entry's limits, each [Forever] if it has none.
type Lifetimes struct {
	// TimeToLive is what is left of it.
	TimeToLive time.Duration
	// TimeToIdle is as it was set.
	TimeToIdle time.Duration
}

// Details are an entry's lifetimes, each [Forever] if it has no limit, and its groups.
type Details struct {
	// TimeToLive is what is left of it.
	TimeToLive time.Duration
	TimeToIdle time.Duration
	Groups     []string
}

// NewCache returns a view of the cache of that name. It neither creates the cache nor checks that it exists.
func NewCache[K comparable, V any](client *Client, name string, keys Codec[K], values Codec[V]) *Cache[K, V] {
	c := &Cache[K, V]{
		client:  client,
		name:    name,
		keys:    role[K]{keys, "key", maxKeyBytes},
		values:  role[V]{values, "value", maxValueBytes},
		invalid: checkCacheName(name),
	}
	if client == nil || keys == nil || values == nil {
		c.invalid = errorf(ErrInvalidRequest, "NewCache needs a client and two codecs")
	}
	return c
}

// Name returns the cache's name.
func (c *Cache[K, V]) Name() string { return c.name }

// In returns a view whose calls are part of tx.
func (c *Cache[K, V]) In(tx *Tx) *Cache[K, V] {
	view := *c
	view.tx = tx
	if tx == nil || tx.client != c.client {
		view.invalid = errorf(ErrInvalidRequest, "the transaction was not begun by this cache's client")
	}
	return &view
}

// Get returns a key's value, and whether there is one.
// It takes [Quiet], [Unlocked], [ForUpdate], [FencingToken], [BypassLoader] and [LoaderContext].
func (c *Cache[K, V]) Get(ctx context.Context, key K, options ...Option) (V, bool, error) {
	entry, found, err := c.getEntry(ctx, key, options, 0)
	return entry.Value, found, err
}

// GetEntry is [Cache.Get] with the version. It also takes [WithLifetimes].
func (c *Cache[K, V]) GetEntry(ctx context.Context, key K, options ...Option) (Entry[K, V], bool, error) {
	return c.getEntry(ctx, key, options, onLifetimes)
}

func (c *Cache[K, V]) getEntry(ctx context.Context, key K, options []Option, also topic) (Entry[K, V], bool, error) {
	s, encoded, err := c.prepareKey(key, options, onDegraded|onGet|onToken|onLoader|also)
	if err != nil {
		return Entry[K, V]{}, false, err
	}
	response, err := c.get(ctx, encoded, s)
	if err != nil {
		return Entry[K, V]{}, false, err
	}
	s.note(response.GetDegraded())
	value, found, err := c.valueOf(response.GetEntry())
	entry := Entry[K, V]{Key: key, Value: value, Version: response.GetEntry().GetVersion(), Hash: response.GetValueHash()}
	if it := response.GetLifetimes(); it != nil {
		entry.Lifetimes = &Lifetimes{limitOrForever(it.GetTimeToLive()), limitOrForever(it.GetTimeToIdle())}
	}
	return entry, found, err
}

// Contains reports whether a key is present. It neither counts as a use nor calls a loader.
func (c *Cache[K, V]) Contains(ctx context.Context, key K, options ...Option) (bool, error) {
	s, encoded, err := c.prepareKey(key, options, onDegraded)
	if err != nil {
		return false, err
	}
	request := &pb.ContainsRequest{Cache: c.name, Key: encoded, Transaction: c.tx.ID()}
	reply, err := c.call(ctx, repeatable, &pb.Call{Request: &pb.Call_Contains{Contains: request}})
	s.note(reply.GetContains().GetDegraded())
	return reply.GetContains().GetPresent(), err
}

// Size counts the entries. It may include some that expired a moment ago.
func (c *Cache[K, V]) Size(ctx context.Context, options ...Option) (uint64, error) {
	s, err := c.prepare(options, onDegraded)
	if err != nil {
		return 0, err
	}
	request := &pb.SizeRequest{Cache: c.name, Transaction: c.tx.ID()}
	reply, err := c.call(ctx, repeatable, &pb.Call{Request: &pb.Call_Size{Size: request}})
	s.note(reply.GetSize().GetDegraded())
	return reply.GetSize().GetEntries(), err
}

func (c *Cache[K, V]) get(ctx context.Context, key []byte, s *settings) (*pb.GetResponse, error) {
	reply, err := c.call(ctx, repeatable, &pb.Call{Request: &pb.Call_Get{Get: &pb.GetRequest{
		Cache:         c.name,
		Key:           key,
		Quiet:         s.quiet,
		Unlocked:      s.unlocked,
		FencingToken:  s.token,
		Transaction:   c.tx.ID(),
		ForUpdate:     s.forUpdate,
		Context:       s.loaderContext,
		BypassLoader:  s.bypassLoader,
		WithLifetimes: s.lifetimes,
	}}})
	return reply.GetGet(), err
}

func (c *Cache[K, V]) prepare(options []Option, allowed topic) (*settings, error) {
	if c.invalid != nil {
		return nil, c.invalid
	}
	return gather(options, allowed)
}

func (c *Cache[K, V]) prepareKey(key K, options []Option, allowed topic) (*settings, []byte, error) {
	s, err := c.prepare(options, allowed)
	if err != nil {
		return nil, nil, err
	}
	encoded, err := c.keys.encode(key)
	return s, encoded, err
}

// outsideTransaction is the error of a call that has no meaning in a transaction, if this view is in one.
func (c *Cache[K, V]) outsideTransaction(call string) error {
	if c.tx != nil {
		return errorf(ErrInvalidRequest, "%s cannot be part of a transaction", call)
	}
	return nil
}

func (c *Cache[K, V]) call(ctx context.Context, kind effect, call *pb.Call) (*pb.Reply, error) {
	ctx, cancel := c.client.withDeadline(ctx)
	defer cancel()
	reply, err := c.client.pipeline.do(ctx, kind, call)
	c.tx.observe(err)
	return reply, err
}

func (c *Cache[K, V]) valueOf(entry *pb.Entry) (value V, found bool, err error) {
	if entry == nil {
		return value, false, nil
	}
	value, err = c.values.decode(entry.GetValue())
	return value, err == nil, err
}
