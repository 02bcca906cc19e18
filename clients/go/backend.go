package terrace

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"

	pb "terrace.dev/terrace/terracev1"
)

// Backend is the system of record behind a cache. Either function may be nil, and both are called concurrently.
// Their context ends with the client's timeout, or when the registration's stream does.
type Backend[K comparable, V any] struct {
	// Load is called when a get through this pod misses.
	Load LoadFunc[K, V]
	// Write applies writes, of which no two have the same key. It must not use those keys in the cache. It returns
	//   - nil, if all were applied;
	//   - [Rejections], if all were but some that never can be;
	//   - an error that wraps [ErrOutcomeUnknown], if it cannot tell. A panic counts as that;
	//   - any other error, only if none was applied.
	Write func(ctx context.Context, writes []Write[K, V]) error
}

// Write is a put or a remove for the system of record.
type Write[K comparable, V any] struct {
	Key K
	// Value is the zero value in a remove.
	Value    V
	IsRemove bool
	// Version rises with each write of the key in write-behind, where a write may come twice. It is zero otherwise.
	Version uint64
}

// Rejections are the writes that can never succeed, by their index, each with its reason.
type Rejections map[int]error

func (r Rejections) Error() string {
	return fmt.Sprintf("terrace: %d of the writes were rejected", len(r))
}

type loaderContextKey struct{}

// LoaderContextFrom returns, in a backend's Load, what the get was given as its [LoaderContext].
func LoaderContextFrom(ctx context.Context) []byte {
	data, _ := ctx.Value(loaderContextKey{}).([]byte)
	return data
}

// Serve makes backend this pod's loader or writer for the cache, whose spec must have `loader` or `writer`.
// It returns once the sidecar has accepted that, and ctx matters only until then.
func (c *Cache[K, V]) Serve(ctx context.Context, backend Backend[K, V]) (*Registration, error) {
	if _, err := c.prepare(nil, 0); err != nil {
		return nil, err
	}
	request := &pb.ServeRequest_Register{Cache: c.name, Loader: backend.Load != nil, Writer: backend.Write != nil}
	if !request.Loader && !request.Writer {
		return nil, errorf(ErrInvalidRequest, "the backend has neither Load nor Write")
	}
	return register(ctx, c.client, request, func(ctx context.Context, call *pb.ServeResponse) *pb.ServeRequest {
		return c.answer(ctx, backend, call)
	})
}

func failedAnswer(err error) *pb.ServeRequest {
	return &pb.ServeRequest{Request: &pb.ServeRequest_Failed{Failed: reason(err)}}
}

// answer is nil for writes that are in doubt. Silence is the only way to say so that spares the stream's other calls.
func (c *Cache[K, V]) answer(ctx context.Context, backend Backend[K, V], call *pb.ServeResponse) (answer *pb.ServeRequest) {
	defer func() {
		if cause := recover(); cause != nil {
			c.client.logger.Error("terrace: a backend panicked", "cache", c.name, "panic", cause, "stack", string(debug.Stack()))
			if call.GetLoad() != nil {
				answer = failedAnswer(fmt.Errorf("panic: %v", cause))
			}
		}
	}()
	switch {
	case call.GetLoad() != nil && backend.Load != nil:
		return c.answerLoad(ctx, backend, call.GetLoad())
	case call.GetWrite() != nil && backend.Write != nil:
		return c.answerWrites(ctx, backend, call.GetWrite().GetWrites())
	}
	return failedAnswer(errors.New("the app has not registered for this call"))
}

func (c *Cache[K, V]) answerLoad(ctx context.Context, backend Backend[K, V], call *pb.ServeResponse_Load) *pb.ServeRequest {
	key, err := c.keys.decode(call.GetKey())
	if err != nil {
		return failedAnswer(err)
	}
	loaded, err := c.encodeLoaded(backend.Load(context.WithValue(ctx, loaderContextKey{}, call.GetContext()), key))
	if err != nil {
		return failedAnswer(err)
	}
	return &pb.ServeRequest{Request: &pb.ServeRequest_Loaded{Loaded: loaded}}
}

func (c *Cache[K, V]) answerWrites(ctx context.Context, backend Backend[K, V], raw []*pb.Write) *pb.ServeRequest {
	written := new(pb.Written)
	reject := func(place int, err error) {
		written.Rejected = append(written.Rejected, &pb.Rejection{Index: uint32(place), Reason: reason(err)})
	}
	// What cannot be decoded is left out, so a write's index need not be its place in the call.
	var writes []Write[K, V]
	var places []int
	for place, it := range raw {
		if write, err := c.decodeWrite(it); err != nil {
			reject(place, err)
		} else {
			writes, places = append(writes, write), append(places, place)
		}
	}
	var err error
	if len(writes) > 0 {
		err = backend.Write(ctx, writes)
	}
	var rejections Rejections
	if errors.Is(err, ErrOutcomeUnknown) {
		return nil
	} else if err != nil && !errors.As(err, &rejections) {
		return failedAnswer(err)
	}
	for index, err := range rejections {
		if index < 0 || index >= len(places) {
			c.client.logger.Error("terrace: a writer rejected a write that it was not given", "cache", c.name, "index", index)
			return nil
		}
		if err != nil {
			reject(places[index], err)
		}
	}
	return &pb.ServeRequest{Request: &pb.ServeRequest_Written{Written: written}}
}

func (c *Cache[K, V]) decodeWrite(raw *pb.Write) (write Write[K, V], err error) {
	write.IsRemove, write.Version = raw.Value == nil, raw.GetVersion()
	if write.Key, err = c.keys.decode(raw.GetKey()); err == nil && !write.IsRemove {
		write.Value, err = c.values.decode(raw.GetValue())
	}
	return write, err
}
