package terrace

import (
	"strings"
	"unicode/utf8"
)

// These are checked here because a message that is too large, or has a string that is not UTF-8, would end a stream
// that other calls share.
const (
	maxKeyBytes     = 4 << 10
	maxValueBytes   = 8 << 20
	maxContextBytes = 4 << 10
	maxNameBytes    = 255
	maxGroupBytes   = 256
	maxOwnerBytes   = 4 << 10
	maxGlobBytes    = 256
	maxHotKeys      = 100
	maxGroups       = 32
	maxBatchCalls   = 10_000
	maxReasonBytes  = 1 << 10
	// A GetAll may bring 64 MiB of values, and their keys too.
	maxMessageBytes = 128 << 20
)

func checkSize(what string, size, limit int) error {
	if size > limit {
		return errorf(ErrLimitExceeded, "the %s has %d bytes, and the limit is %d", what, size, limit)
	}
	return nil
}

func checkText(what, text string, limit int) error {
	if !utf8.ValidString(text) {
		return errorf(ErrInvalidRequest, "the %s is not UTF-8", what)
	}
	return checkSize(what, len(text), limit)
}

func checkCacheName(name string) error {
	if len(name) > maxNameBytes {
		return errorf(ErrInvalidRequest, "the cache's name has %d bytes, and the limit is %d", len(name), maxNameBytes)
	}
	return checkText("cache's name", name, maxNameBytes)
}

func checkGroups(groups []string) error {
	if len(groups) > maxGroups {
		return errorf(ErrLimitExceeded, "the entry has %d groups, and the limit is %d", len(groups), maxGroups)
	}
	for _, group := range groups {
		if err := checkText("group's name", group, maxGroupBytes); err != nil {
			return err
		}
	}
	return nil
}

// reason is an error's text, made fit to send.
func reason(err error) string {
	text := err.Error()
	return strings.ToValidUTF8(text[:min(len(text), maxReasonBytes)], "?")
}
