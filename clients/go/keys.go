package terrace

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"regexp"
	"unicode/utf8"

	pb "terrace.dev/terrace/terracev1"
)

// An escape, or a class without its closing bracket.
var globPart = regexp.MustCompile(`(?s)\\.|\[(?:\\.|[^\]\\])*`)

// Glob limits [Cache.Keys] or [Cache.RemoveMatching] to the keys whose encoded bytes match a glob of up to 256 bytes.
// * is any bytes, ? one byte, [a-c] one of these bytes, and [^a-c] any other. A backslash makes the next byte literal.
func Glob(glob string) Option {
	return Option{"Glob", onGlob, func(s *settings) error {
		s.glob = append([]byte{}, glob...)
		if err := checkSize("glob", len(glob), maxGlobBytes); err != nil {
			return err
		}
		for _, part := range globPart.FindAllString(glob, -1) {
			if part[0] == '[' && utf8.RuneCountInString(part) < len(part) {
				return errorf(ErrInvalidRequest, "a class matches one byte, and %s] has a character of several bytes", part)
			}
		}
		return nil
	}}
}

// Keys yields the keys, in no order. One that is present throughout appears exactly once.
// It takes [PageSize], and [Prefix] or [Glob]. The client's timeout applies to each page.
//
// A pattern is matched against the encoded keys, so it is refused if their codec is [JSON] or [Proto].
//
// The loop may go on after a [*CodecError], which concerns one key. Any other error is the last that it gets.
func (c *Cache[K, V]) Keys(ctx context.Context, options ...Option) iter.Seq2[K, error] {
	return func(yield func(K, error) bool) {
		var none K
		s, pattern, err := c.preparePattern(options, onPage)
		if err != nil {
			yield(none, err)
			return
		}
		var token []byte
		for {
			page, err := unary(ctx, c.client, repeatable, c.client.cache.ListKeys, &pb.ListKeysRequest{
				Cache: c.name, Matching: pattern, PageToken: token, PageSize: s.pageSize, Transaction: c.tx.ID(),
			})
			if err != nil {
				yield(none, err)
				return
			}
			s.note(page.GetDegraded())
			for _, key := range page.GetKeys() {
				if !yield(c.keys.decode(key)) {
					return
				}
			}
			if token = page.GetNextPageToken(); len(token) == 0 {
				return
			}
		}
	}
}

// RemoveMatching removes the entries that [Cache.Keys] would list for pattern, and returns their number. The pattern is
// a [Prefix] or a [Glob], and not empty. It calls no writer. The client's timeout applies to each page.
//
// Outside a transaction it is not atomic. With an error, the number is that of the pages that were answered, and the
// call can be repeated.
func (c *Cache[K, V]) RemoveMatching(ctx context.Context, pattern Option, options ...Option) (uint64, error) {
	s, matching, err := c.preparePattern(append([]Option{pattern}, options...), 0)
	if err != nil {
		return 0, err
	}
	if len(s.prefix) == 0 && len(s.glob) == 0 {
		return 0, errorf(ErrInvalidRequest, "RemoveMatching needs a Prefix or a Glob that is not empty; Clear removes every entry")
	}
	var removed uint64
	var token []byte
	for {
		page, err := unary(ctx, c.client, changes, c.client.cache.RemoveMatching, &pb.RemoveMatchingRequest{
			Cache: c.name, Matching: matching, PageToken: token, Transaction: c.tx.ID(),
		})
		if err != nil {
			err = halfway(removed, err)
			c.tx.observe(err)
			return removed, err
		}
		s.note(page.GetDegraded())
		removed += page.GetRemoved()
		if token = page.GetNextPageToken(); len(token) == 0 {
			return removed, nil
		}
	}
}

// halfway is the error of a removal whose latest page has failed. These codes would say that nothing was removed.
func halfway(removed uint64, err error) error {
	if removed > 0 && (isTransient(err) || errors.Is(err, ErrLocked)) {
		return &Error{ErrOutcomeUnknown, fmt.Sprintf("%d entries are removed, and others may be left", removed), withoutCodes{err}}
	}
	return err
}

// preparePattern returns a nil pattern if the options have none.
func (c *Cache[K, V]) preparePattern(options []Option, also topic) (*settings, *pb.KeyPattern, error) {
	s, err := c.prepare(options, onDegraded|onPrefix|onGlob|also)
	if err != nil {
		return nil, nil, err
	}
	patterns := 0
	for _, option := range options {
		if option.topic&(onPrefix|onGlob) != 0 {
			patterns++
		}
	}
	_, isFramed := c.keys.codec.(framed)
	switch {
	case patterns == 0:
		return s, nil, nil
	case patterns > 1:
		return nil, nil, errorf(ErrInvalidRequest, "this call takes one Prefix or one Glob")
	case isFramed:
		return nil, nil, errorf(ErrInvalidRequest,
			"a pattern cannot match keys that JSON or Proto encodes; to match their bytes, use a view with String keys")
	case s.glob != nil:
		return s, &pb.KeyPattern{Pattern: &pb.KeyPattern_Glob{Glob: s.glob}}, nil
	}
	return s, &pb.KeyPattern{Pattern: &pb.KeyPattern_Prefix{Prefix: s.prefix}}, nil
}

// framed is a codec that puts quotes, tags or lengths around a key's text, so that a pattern would miss it silently.
type framed interface{ frames() }

func (jsonCodec[T]) frames()  {}
func (protoCodec[T]) frames() {}
