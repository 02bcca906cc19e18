package terrace_test

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"terrace.dev/terrace"
	"terrace.dev/terrace/internal/devcluster"
)

// blob is a key or a value of the cases.
type blob string

func (b *blob) UnmarshalJSON(data []byte) error {
	if data[0] == '"' {
		return json.Unmarshal(data, (*string)(b))
	}
	var form struct {
		Hex, Repeat string
		Times       int
	}
	if err := decodeStrictly(data, &form); err != nil {
		return err
	}
	decoded, err := hex.DecodeString(form.Hex)
	*b = blob(string(decoded) + strings.Repeat(form.Repeat, form.Times))
	return err
}

type step struct {
	Do, Cache, Error, As, Lock, Version, Group, Prefix string
	Client, Callers, FailedKeys, PageSize              int
	Key, Old                                           blob
	Value                                              *blob
	Keys                                               []blob
	Entries, Rows                                      map[string]blob
	Groups                                             []string
	Delta                                              int64
	TimeToLive, TimeToIdle, Lease, Timeout             time.Duration
	Wait                                               *time.Duration
	Loads                                              *int32
	Degraded                                           *bool
	Expect                                             json.RawMessage

	Eventually, KeepExpiry, BypassWriter, Asynchronous, Read, Fails bool
}

func decodeStrictly(data []byte, into any) error {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	return decoder.Decode(into)
}

func TestConformance(t *testing.T) {
	data, err := os.ReadFile("../conformance/cases.json")
	ok(t, err)
	var cases []struct {
		Name  string
		Steps []step
	}
	ok(t, decodeStrictly(data, &cases))
	if len(cases) == 0 {
		t.Fatal("there are no cases")
	}
	cluster, err := devcluster.Start("../conformance/cluster.yaml")
	ok(t, err)
	t.Cleanup(func() { ok(t, cluster.Stop()) })
	clients := [2]*terrace.Client{
		connect(t, terrace.Config{Address: "unix://" + cluster.Socket(0)}),
		connect(t, terrace.Config{Address: cluster.Address(1)}),
	}
	for _, it := range cases {
		t.Run(it.Name, func(t *testing.T) {
			r := &runner{t: t, cluster: cluster, clients: clients}
			r.versions, r.locks = map[string]uint64{}, map[string]*terrace.Lock{}
			for i, s := range it.Steps {
				err := r.check(s)
				for end := time.Now().Add(30 * time.Second); err != nil && s.Eventually && time.Now().Before(end); {
					time.Sleep(20 * time.Millisecond)
					err = r.check(s)
				}
				if err != nil {
					t.Fatalf("step %d (%s): %v", i+1, s.Do, err)
				}
			}
		})
	}
}

func (r *runner) check(s step) error {
	r.loads.Store(0)
	failures := make([]error, max(s.Callers, 1))
	if len(failures) == 1 {
		failures[0] = r.checkCall(s)
	} else {
		var callers sync.WaitGroup
		for i := range failures {
			callers.Go(func() { failures[i] = r.checkCall(s) })
		}
		callers.Wait()
	}
	if s.Loads != nil && r.loads.Load() != *s.Loads {
		failures = append(failures, fmt.Errorf("it loaded %d times, want %d", r.loads.Load(), *s.Loads))
	}
	return errors.Join(failures...)
}

func (r *runner) checkCall(s step) error {
	var degraded bool
	got, err := r.perform(s, &degraded)
	var failure *terrace.Error
	var bulk *terrace.BulkError[string]
	switch {
	case s.FailedKeys > 0:
		if errors.As(err, &bulk) && len(bulk.Failed) == s.FailedKeys {
			return nil
		}
		return fmt.Errorf("got the error %v, want %d failed keys", err, s.FailedKeys)
	case s.Error != "":
		if s.Error == "OWN" && err == errOwn || errors.As(err, &failure) && failure.Code.Error() == s.Error {
			return nil
		}
		return fmt.Errorf("got the error %v, want %s", err, s.Error)
	case err != nil:
		return err
	case s.Degraded != nil && degraded != *s.Degraded:
		return fmt.Errorf("degraded is %v", degraded)
	case s.Expect == nil:
		return nil
	case got == nil:
		return errors.New("the step has no result to compare")
	}
	want := reflect.New(reflect.TypeOf(got))
	if err := decodeStrictly(s.Expect, want.Interface()); err != nil {
		return err
	}
	if !reflect.DeepEqual(got, want.Elem().Interface()) {
		shown, _ := json.Marshal(got)
		return fmt.Errorf("got %.300s, want %s", shown, s.Expect)
	}
	return nil
}
