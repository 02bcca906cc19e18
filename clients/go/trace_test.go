package terrace_test

import (
	"context"
	"net"
	"testing"

	"go.opentelemetry.io/otel/trace"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"terrace.dev/terrace"
	"terrace.dev/terrace/terracev1"
)

const (
	firstParent  = "00-ab000000000000000000000000000000-0100000000000000-01"
	secondParent = "00-ab000000000000000000000000000000-0200000000000000-01"
)

func inSpan(ctx context.Context, id byte, flags trace.TraceFlags) context.Context {
	config := trace.SpanContextConfig{TraceID: trace.TraceID{0xab}, SpanID: trace.SpanID{id}, TraceFlags: flags}
	return trace.ContextWithSpanContext(ctx, trace.NewSpanContext(config))
}

// recorder stands in for a sidecar, and tells what arrives.
type recorder struct {
	terracev1.UnimplementedCacheServiceServer
	headers chan metadata.MD
	calls   chan *terracev1.Call
}

func (r *recorder) RemoveGroup(ctx context.Context, _ *terracev1.RemoveGroupRequest) (*terracev1.RemoveGroupResponse, error) {
	headers, _ := metadata.FromIncomingContext(ctx)
	r.headers <- headers
	return &terracev1.RemoveGroupResponse{}, nil
}

func (r *recorder) Pipeline(stream terracev1.CacheService_PipelineServer) error {
	headers, _ := metadata.FromIncomingContext(stream.Context())
	r.headers <- headers
	err := stream.SendHeader(nil)
	for err == nil {
		var batch *terracev1.PipelineRequest
		batch, err = stream.Recv()
		for _, call := range batch.GetCalls() {
			r.calls <- call
			err = stream.Send(&terracev1.PipelineResponse{Replies: []*terracev1.Reply{{Id: call.GetId()}}})
		}
	}
	return err
}

func connectRecorded(t *testing.T) (*textCache, *recorder) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	ok(t, err)
	server, it := grpc.NewServer(), &recorder{headers: make(chan metadata.MD, 1), calls: make(chan *terracev1.Call, 1)}
	terracev1.RegisterCacheServiceServer(server, it)
	go server.Serve(listener)
	t.Cleanup(server.Stop)
	return texts(connect(t, terrace.Config{Address: listener.Addr().String()}), "default"), it
}

type seenStream struct {
	grpc.ClientStream
	see func(*terracev1.Call)
}

func (s seenStream) SendMsg(message any) error {
	batch, _ := message.(*terracev1.PipelineRequest)
	for _, call := range batch.GetCalls() {
		s.see(call)
	}
	return s.ClientStream.SendMsg(message)
}

// connectSeeing shows each pipelined call to see, on its way to the real sidecar.
func connectSeeing(t *testing.T, see func(*terracev1.Call)) *terrace.Client {
	return connect(t, terrace.Config{DialOptions: []grpc.DialOption{grpc.WithStreamInterceptor(func(
		ctx context.Context, desc *grpc.StreamDesc, conn *grpc.ClientConn, method string, open grpc.Streamer, options ...grpc.CallOption,
	) (grpc.ClientStream, error) {
		stream, err := open(ctx, desc, conn, method, options...)
		return seenStream{stream, see}, err
	})}})
}

func TestEachCallCarriesItsOwnSampledSpan(t *testing.T) {
	cache, sidecar := connectRecorded(t)
	for i, each := range []struct {
		ctx  context.Context
		want string
	}{
		{inSpan(t.Context(), 1, trace.FlagsSampled), firstParent},
		{inSpan(t.Context(), 2, trace.FlagsSampled), secondParent},
		{inSpan(t.Context(), 1, 0), ""},
		{inSpan(t.Context(), 0, trace.FlagsSampled), ""},
		{t.Context(), ""},
	} {
		ok(t, errorOfGet(cache.Get(each.ctx, "a")))
		equal(t, await(t, sidecar.calls).GetTraceparent(), each.want)
		if i == 0 {
			// This call has opened the stream.
			equal(t, await(t, sidecar.headers).Get("traceparent"), nil)
		}
		ok(t, errorOf(cache.RemoveGroup(each.ctx, "g")))
		if header := await(t, sidecar.headers).Get("traceparent"); each.want == "" {
			equal(t, header, nil)
		} else {
			equal(t, header, []string{each.want})
		}
	}
}

func TestTheSpanReplacesAForwardedHeaderAndKeepsTheOthers(t *testing.T) {
	cache, sidecar := connectRecorded(t)
	ctx := metadata.AppendToOutgoingContext(t.Context(), "traceparent", firstParent, "tenant", "ann")
	ok(t, errorOf(cache.RemoveGroup(inSpan(ctx, 2, trace.FlagsSampled), "g")))
	headers := await(t, sidecar.headers)
	equal(t, headers.Get("traceparent"), []string{secondParent})
	equal(t, headers.Get("tenant"), []string{"ann"})
}

func TestALoadAndItsFillCarryTheSpan(t *testing.T) {
	parents := make(chan string, 2)
	cache := fresh(t, connectSeeing(t, func(call *terracev1.Call) { parents <- call.GetTraceparent() }))
	load := func(context.Context, string) (terrace.Loaded[string], error) {
		return terrace.Loaded[string]{Value: "loaded"}, nil
	}
	ok(t, errorOfGet(cache.LoadOnce(inSpan(t.Context(), 1, trace.FlagsSampled), "a", load)))
	equal(t, []string{await(t, parents), await(t, parents)}, []string{firstParent, firstParent})
	equal(t, get(t, elsewhere(t, cache.Name()), "a"), "loaded")
}

func TestWithoutASpanTracingAllocatesNothing(t *testing.T) {
	ctx := t.Context()
	equal(t, testing.AllocsPerRun(100, func() { terrace.WithTraceparent(ctx) }), 0)
}
