package terrace

import (
	"context"
	"iter"
	"strings"
	"time"

	pb "terrace.dev/terrace/terracev1"
)

// EventKind says what an [Event] reports.
type EventKind int32

// The kinds that concern one key.
const (
	Created = EventKind(pb.WatchEvent_KIND_CREATED)
	Updated = EventKind(pb.WatchEvent_KIND_UPDATED)
	Removed = EventKind(pb.WatchEvent_KIND_REMOVED)
	Expired = EventKind(pb.WatchEvent_KIND_EXPIRED)
	Evicted = EventKind(pb.WatchEvent_KIND_EVICTED)
)

// The kinds without a key.
const (
	// Cleared means that one stripe's part of the cache was cleared.
	Cleared = EventKind(pb.WatchEvent_KIND_CLEARED)
	// Ready is the first event. Every later change is reported.
	Ready = EventKind(pb.WatchEvent_KIND_READY)
	// Gap means that events were lost. Read again what you rely on.
	Gap = EventKind(pb.WatchEvent_KIND_GAP)
	// Interrupted means that a stripe or the sidecar does not answer, so events are late.
	Interrupted = EventKind(pb.WatchEvent_KIND_INTERRUPTED)
	// Resumed ends one Interrupted.
	Resumed = EventKind(pb.WatchEvent_KIND_RESUMED)
)

// String returns the kind's name in the API, such as CREATED.
func (k EventKind) String() string {
	return strings.TrimPrefix(pb.WatchEvent_Kind(k).String(), "KIND_")
}

// Event is a change to a cache, or news of the watch itself.
type Event[K comparable, V any] struct {
	Kind EventKind
	Key  K
	// Version and OldVersion are zero if there is no entry afterwards, or was none before.
	Version, OldVersion uint64
	// Value and OldValue are nil unless there is one, it was asked for, and it has at most 1 MiB.
	Value, OldValue *V
}

// WithValues adds the new value to a watch's events. In an Invalidation cache that is its hash.
func WithValues() Option { return plain("WithValues", onWatch, func(s *settings) { s.values = true }) }

// WithOldValues adds the previous value to a watch's events.
func WithOldValues() Option {
	return plain("WithOldValues", onWatch, func(s *settings) { s.oldValues = true })
}

// Prefix limits [Cache.Watch], [Cache.Keys] or [Cache.RemoveMatching] to the keys whose encoded bytes start with prefix.
func Prefix(prefix string) Option {
	return Option{"Prefix", onPrefix, func(s *settings) error {
		s.prefix = []byte(prefix)
		return checkSize("prefix", len(prefix), maxKeyBytes)
	}}
}

// Watch yields [Ready], and then the committed changes to the cache, those of one key in their order. It starts with
// the loop, and lasts until that or ctx ends. It takes [Prefix], [WithValues] and [WithOldValues].
//
// A restart of the sidecar shows as [Interrupted], [Gap] and [Resumed]. The loop may go on after a [*CodecError], which
// concerns one event. Any other error, such as that of ctx, is the last that it gets.
func (c *Cache[K, V]) Watch(ctx context.Context, options ...Option) iter.Seq2[Event[K, V], error] {
	return func(yield func(Event[K, V], error) bool) {
		s, err := c.prepare(options, onWatch|onPrefix)
		if err == nil {
			request := &pb.WatchRequest{Cache: c.name, Values: s.values, OldValues: s.oldValues}
			if len(s.prefix) > 0 {
				request.Keys = &pb.WatchRequest_Prefix{Prefix: s.prefix}
			}
			err = c.watch(ctx, request, yield)
		}
		if err != nil {
			yield(Event[K, V]{}, err)
		}
	}
}

// WatchKey is [Cache.Watch] for one key.
func (c *Cache[K, V]) WatchKey(ctx context.Context, key K, options ...Option) iter.Seq2[Event[K, V], error] {
	return func(yield func(Event[K, V], error) bool) {
		s, encoded, err := c.prepareKey(key, options, onWatch)
		if err == nil {
			keys := &pb.WatchRequest_Key{Key: encoded}
			err = c.watch(ctx, &pb.WatchRequest{Cache: c.name, Keys: keys, Values: s.values, OldValues: s.oldValues}, yield)
		}
		if err != nil {
			yield(Event[K, V]{}, err)
		}
	}
}

// watch returns nil only once yield has returned false.
func (c *Cache[K, V]) watch(ctx context.Context, request *pb.WatchRequest, yield func(Event[K, V], error) bool) error {
	if err := c.outsideTransaction("a watch"); err != nil {
		return err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	w := &watcher{
		opening: time.AfterFunc(c.client.timeout, func() { cancel(context.DeadlineExceeded) }),
		emit:    func(raw *pb.WatchEvent) bool { return yield(c.decodeEvent(raw)) },
	}
	defer w.opening.Stop()
	if _, ok := ctx.Deadline(); ok {
		w.opening.Stop()
	}
	for {
		err := w.useStream(ctx, pb.NewEventsServiceClient(c.client.conn), request)
		if err == nil {
			return nil
		}
		if cause := c.client.interruption(ctx); cause != nil && w.wasReady {
			return cause
		} else if cause != nil {
			return c.client.sidecar.silent(cause)
		}
		if !isBroken(err) && !(w.wasReady && isTransient(err)) {
			return err
		}
		if w.wasReady && w.interruptions == 0 && !w.pass(&pb.WatchEvent{Kind: pb.WatchEvent_KIND_INTERRUPTED}) {
			return nil
		}
		w.pause.wait(ctx)
	}
}

// watcher makes one series of events out of the streams of a watch.
type watcher struct {
	emit func(*pb.WatchEvent) bool
	// opening limits the wait for the first Ready.
	opening  *time.Timer
	pause    pauses
	wasReady bool
	// interruptions counts the Interrupted events that have had no Resumed.
	interruptions int
}

// useStream returns nil if the loop has ended, and otherwise why the stream has.
func (w *watcher) useStream(ctx context.Context, stub pb.EventsServiceClient, request *pb.WatchRequest) error {
	stream, err := stub.Watch(ctx, request)
	if err != nil {
		return unanswered(false, err)
	}
	for {
		response, err := receive(stream)
		if err != nil {
			return err
		}
		for _, event := range response.GetEvents() {
			if !w.pass(event) {
				return nil
			}
		}
	}
}

func (w *watcher) pass(event *pb.WatchEvent) bool {
	switch EventKind(event.GetKind()) {
	case Interrupted:
		w.interruptions++
	case Resumed:
		w.interruptions--
	case Ready:
		w.opening.Stop()
		w.pause = pauses{}
		if w.wasReady {
			goesOn := w.emit(&pb.WatchEvent{Kind: pb.WatchEvent_KIND_GAP})
			for goesOn && w.interruptions > 0 {
				goesOn = w.pass(&pb.WatchEvent{Kind: pb.WatchEvent_KIND_RESUMED})
			}
			return goesOn
		}
		w.wasReady = true
	}
	return w.emit(event)
}

func (c *Cache[K, V]) decodeEvent(raw *pb.WatchEvent) (event Event[K, V], err error) {
	event = Event[K, V]{Kind: EventKind(raw.GetKind()), Version: raw.GetVersion(), OldVersion: raw.GetOldVersion()}
	if event.Kind < Created || event.Kind > Evicted {
		return event, nil
	}
	if event.Key, err = c.keys.decode(raw.GetKey()); err != nil {
		return event, err
	}
	if event.Value, err = c.optionalValue(raw.Value); err != nil {
		return event, err
	}
	event.OldValue, err = c.optionalValue(raw.OldValue)
	return event, err
}

func (c *Cache[K, V]) optionalValue(data []byte) (*V, error) {
	if data == nil {
		return nil, nil
	}
	value, err := c.values.decode(data)
	if err != nil {
		return nil, err
	}
	return &value, nil
}
