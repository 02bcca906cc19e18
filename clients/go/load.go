package terrace

import (
	"context"
	"errors"
	"slices"
	"time"

	pb "terrace.dev/terrace/terracev1"
)

// ErrNoValue is what a [LoadFunc] returns if the system of record has no value. That is a miss, and is not cached.
var ErrNoValue = errors.New("terrace: no value")

// LoadFunc fetches a key's value from the system of record.
type LoadFunc[K comparable, V any] func(ctx context.Context, key K) (Loaded[V], error)

// Loaded is a value from the system of record. Its other fields are as the options of the same names.
type Loaded[V any] struct {
	Value      V
	TimeToLive time.Duration
	TimeToIdle time.Duration
	Groups     []string
}

// LoadOnce returns a key's value, and whether there is one. On a miss, one caller in the whole cluster runs its load
// while the others wait for that value.
//
// The context of load ends with the cache's loadTimeout. If load fails, its error is returned as it is, and the next
// caller takes over. If the sidecar restarts meanwhile, load may run again.
func (c *Cache[K, V]) LoadOnce(ctx context.Context, key K, load LoadFunc[K, V], options ...Option) (V, bool, error) {
	var none V
	if err := c.outsideTransaction("LoadOnce"); err != nil {
		return none, false, err
	}
	s, encoded, err := c.prepareKey(key, options, onDegraded)
	if err != nil {
		return none, false, err
	}
	if load == nil {
		return none, false, errorf(ErrInvalidRequest, "LoadOnce has no function")
	}
	ctx, cancel := c.client.withDeadline(ctx)
	defer cancel()

	// A hit goes in a batch, and needs no stream of its own.
	response, err := c.get(ctx, encoded, &settings{bypassLoader: true})
	if err == nil && response.GetEntry() == nil {
		response, err = c.loadOrWait(ctx, encoded, func(ctx context.Context) (*pb.Loaded, error) {
			return c.encodeLoaded(load(ctx, key))
		})
	}
	if err != nil {
		return none, false, err
	}
	s.note(response.GetDegraded())
	return c.valueOf(response.GetEntry())
}

type encodedLoad func(context.Context) (*pb.Loaded, error)

type sharedLoad struct {
	done      chan struct{}
	foundNone bool
}

// loadOrWait lets one caller of a key at a time open a stream, so that a crowd leaves some for the loads that it needs.
func (c *Cache[K, V]) loadOrWait(ctx context.Context, key []byte, load encodedLoad) (*pb.GetResponse, error) {
	name, own := [2]string{c.name, string(key)}, &sharedLoad{done: make(chan struct{})}
	for {
		found, isTaken := c.client.loads.LoadOrStore(name, own)
		if !isTaken {
			break
		}
		other := found.(*sharedLoad)
		select {
		case <-other.done:
		case <-ctx.Done():
			return nil, unanswered(false, whyEnded(ctx))
		}
		// The other's value may have been replaced before this call began.
		response, err := c.get(ctx, key, &settings{bypassLoader: true})
		if err != nil || response.GetEntry() != nil || other.foundNone {
			return response, err
		}
	}
	defer close(own.done)
	defer c.client.loads.Delete(name)
	response, err := c.loadMissing(ctx, key, load)
	own.foundNone = err == nil && response.GetEntry() == nil
	return response, err
}

func (c *Cache[K, V]) loadMissing(ctx context.Context, key []byte, load encodedLoad) (*pb.GetResponse, error) {
	var pause pauses
	for {
		response, loadErr, err := c.takeTurn(ctx, key, load)
		if loadErr != nil {
			return nil, loadErr
		}
		if !isBroken(err) {
			return response, err
		}
		pause.wait(ctx)
		if cause := c.client.interruption(ctx); cause != nil {
			return nil, c.client.sidecar.silent(cause)
		}
	}
}

// takeTurn keeps the error of load apart, since that may be one of this package too.
func (c *Cache[K, V]) takeTurn(ctx context.Context, key []byte, load encodedLoad) (_ *pb.GetResponse, loadErr, err error) {
	// Ending the stream passes the turn on, after a panic too.
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := pb.NewBackingServiceClient(c.client.loadConn).LoadOnce(ctx)
	if err != nil {
		return nil, nil, unanswered(false, err)
	}
	request := &pb.LoadOnceRequest{Request: &pb.LoadOnceRequest_Start_{
		Start: &pb.LoadOnceRequest_Start{Cache: c.name, Key: key},
	}}
	for {
		if err := send(stream, request); err != nil {
			return nil, nil, err
		}
		response, err := receive(stream)
		if response.GetLoad() == nil {
			return response.GetDone(), nil, err
		}
		turn, endTurn := context.WithTimeout(ctx, response.GetLoad().GetTimeout().AsDuration())
		loaded, loadErr := load(turn)
		endTurn()
		if loadErr != nil {
			return nil, loadErr, nil
		}
		request = &pb.LoadOnceRequest{Request: &pb.LoadOnceRequest_Loaded{Loaded: loaded}}
	}
}

// encodeLoaded takes what a LoadFunc returns.
func (c *Cache[K, V]) encodeLoaded(loaded Loaded[V], err error) (*pb.Loaded, error) {
	if errors.Is(err, ErrNoValue) {
		return &pb.Loaded{}, nil
	}
	if err != nil {
		return nil, err
	}
	encoded := &pb.Loaded{Groups: slices.Clone(loaded.Groups)}
	if encoded.Value, err = c.values.encode(loaded.Value); err != nil {
		return nil, err
	}
	if encoded.TimeToLive, err = lifetime("time to live", loaded.TimeToLive); err != nil {
		return nil, err
	}
	if encoded.TimeToIdle, err = lifetime("time to idle", loaded.TimeToIdle); err != nil {
		return nil, err
	}
	return encoded, checkGroups(loaded.Groups)
}
