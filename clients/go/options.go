package terrace

import (
	"bytes"
	"cmp"
	"math"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	pb "terrace.dev/terrace/terracev1"
)

// Forever is a lifetime, or a wait for a lock, without a limit.
const Forever time.Duration = math.MaxInt64

// Option adjusts one call. A call that is given one which means nothing to it fails with [ErrInvalidRequest].
type Option struct {
	name  string
	topic topic
	apply func(*settings) error
}

// topic is a set of options that calls take or refuse together.
type topic uint

const (
	onDegraded topic = 1 << iota
	onExpiry
	onGroups
	onPut
	onWriter
	onAsynchronous
	onToken
	onVersion
	onGet
	onLifetimes
	onLoader
	onPage
	onScan
	onWatch
	onPrefix
	onGlob
	onLock
	onWait
)

type settings struct {
	degraded                   *bool
	writeID                    *uint64
	timeToLive, timeToIdle     *durationpb.Duration
	groups                     []string
	keepExpiry, hashOnly       bool
	writer                     pb.WriterUse
	asynchronous               bool
	token, version             uint64
	quiet, unlocked, forUpdate bool
	lifetimes                  bool
	bypassLoader               bool
	loaderContext              []byte
	pageSize                   uint32
	keysOnly, details          bool
	values, oldValues          bool
	prefix, glob               []byte
	lockMode                   pb.LockMode
	lease                      *durationpb.Duration
	owner                      string
	wait                       *time.Duration
}

func gather(options []Option, allowed topic) (*settings, error) {
	s := new(settings)
	for _, option := range options {
		if option.topic&allowed == 0 {
			return nil, errorf(ErrInvalidRequest, "this call does not take the option %s", cmp.Or(option.name, "Option{}"))
		}
		if err := option.apply(s); err != nil {
			return nil, err
		}
	}
	return s, nil
}

func (s *settings) note(degraded bool) {
	if degraded && s.degraded != nil {
		*s.degraded = true
	}
}

func plain(name string, topic topic, set func(*settings)) Option {
	return Option{name, topic, func(s *settings) error { set(s); return nil }}
}

// lifetime gives the API's form, in which absent is the cache's setting and zero is no limit.
func lifetime(what string, d time.Duration) (*durationpb.Duration, error) {
	switch {
	case d < 0:
		return nil, errorf(ErrInvalidRequest, "the %s is negative", what)
	case d == 0:
		return nil, nil
	case d == Forever:
		return durationpb.New(0), nil
	}
	return durationpb.New(d), nil
}

func limitOrForever(d *durationpb.Duration) time.Duration {
	if d == nil {
		return Forever
	}
	return d.AsDuration()
}

// Degraded sets *degraded to whether the answer, or a part of it, was made up by the cache's nonstop behaviour because
// a stripe did not answer. A read may then be stale or a false miss, and a write was dropped or reached only the
// writer. Every call on entries takes it.
func Degraded(degraded *bool) Option {
	return Option{"Degraded", onDegraded, func(s *settings) error {
		if degraded == nil {
			return errorf(ErrInvalidRequest, "the option Degraded has a nil pointer")
		}
		*degraded, s.degraded = false, degraded
		return nil
	}}
}

// TimeToLive sets how long an entry lives. Zero is the cache's setting, and [Forever] is no limit.
func TimeToLive(d time.Duration) Option {
	return Option{"TimeToLive", onExpiry, func(s *settings) (err error) {
		s.timeToLive, err = lifetime("time to live", d)
		return err
	}}
}

// TimeToIdle sets how long an entry lives without being read. Zero is the cache's setting, and [Forever] is no limit.
func TimeToIdle(d time.Duration) Option {
	return Option{"TimeToIdle", onExpiry, func(s *settings) (err error) {
		s.timeToIdle, err = lifetime("time to idle", d)
		return err
	}}
}

// Groups sets the groups of the entry that is put, for [Cache.RemoveGroup].
func Groups(names ...string) Option {
	names = slices.Clone(names)
	return Option{"Groups", onGroups, func(s *settings) error {
		s.groups = names
		return checkGroups(names)
	}}
}

// KeepExpiry lets an entry that a put replaces keep its groups and what is left of its lifetimes.
func KeepExpiry() Option {
	return plain("KeepExpiry", onPut, func(s *settings) { s.keepExpiry = true })
}

// HashOnly says that the value put into an Invalidation cache is only a hash, of up to 64 bytes.
func HashOnly() Option { return plain("HashOnly", onPut, func(s *settings) { s.hashOnly = true }) }

// BypassWriter keeps a write from the cache's writer.
func BypassWriter() Option {
	return plain("BypassWriter", onWriter, func(s *settings) { s.writer = pb.WriterUse_WRITER_USE_BYPASS })
}

// AskWriter passes a write to the writer of a cache with writer.onRequest.
func AskWriter() Option {
	return plain("AskWriter", onWriter, func(s *settings) { s.writer = pb.WriterUse_WRITER_USE_ASK })
}

// Asynchronous makes [Cache.Put] or [Cache.Remove] return once the sidecar has queued the write. Unless writeID is
// nil, it gets the id that the write will have in [Client.FailedWrites] if it fails.
func Asynchronous(writeID *uint64) Option {
	return plain("Asynchronous", onAsynchronous, func(s *settings) { s.asynchronous, s.writeID = true, writeID })
}

// FencingToken makes a call as the holder of the key's lock, whose token it is. Once that lock is gone, the call fails
// with [ErrLockLost].
func FencingToken(token uint64) Option {
	return plain("FencingToken", onToken, func(s *settings) { s.token = token })
}

// IfVersion makes [Cache.SetExpiry] apply only to that version of the entry.
func IfVersion(version uint64) Option {
	return Option{"IfVersion", onVersion, func(s *settings) error {
		if s.version = version; version == 0 {
			return errorf(ErrInvalidRequest, "no entry has the version zero")
		}
		return nil
	}}
}

// Quiet makes a get count as no use of the entry, for its idle time and for eviction.
func Quiet() Option { return plain("Quiet", onGet, func(s *settings) { s.quiet = true }) }

// Unlocked makes a get not wait for another owner's write lock.
func Unlocked() Option { return plain("Unlocked", onGet, func(s *settings) { s.unlocked = true }) }

// ForUpdate makes a get in a transaction keep others from changing the key until the transaction ends.
func ForUpdate() Option { return plain("ForUpdate", onGet, func(s *settings) { s.forUpdate = true }) }

// WithLifetimes adds the entry's [Lifetimes] to [Cache.GetEntry].
func WithLifetimes() Option {
	return plain("WithLifetimes", onLifetimes, func(s *settings) { s.lifetimes = true })
}

// BypassLoader keeps a miss a miss.
func BypassLoader() Option {
	return plain("BypassLoader", onLoader, func(s *settings) { s.bypassLoader = true })
}

// LoaderContext gives up to 4 KiB to the loader that a get calls, which finds them with [LoaderContextFrom].
func LoaderContext(data []byte) Option {
	data = bytes.Clone(data)
	return Option{"LoaderContext", onLoader, func(s *settings) error {
		s.loaderContext = data
		return checkSize("loader's context", len(data), maxContextBytes)
	}}
}
