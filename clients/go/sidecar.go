package terrace

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials/insecure"
)

// sidecar is where the client connects to.
type sidecar struct {
	network, address string
	// dialed has the result of the last attempt to connect.
	dialed atomic.Pointer[error]
}

func findSidecar(given string) (*sidecar, error) {
	source := "Config.Address"
	if given == "" {
		if socket := os.Getenv("TERRACE_SOCKET"); socket != "" {
			return &sidecar{network: "unix", address: socket}, nil
		}
		source, given = "TERRACE_ADDR", cmp.Or(os.Getenv("TERRACE_ADDR"), "127.0.0.1:7420")
	}
	if path, ok := strings.CutPrefix(given, "unix://"); ok && path != "" {
		return &sidecar{network: "unix", address: path}, nil
	}
	if host, port, err := net.SplitHostPort(given); err == nil && host != "" {
		if number, err := strconv.ParseUint(port, 10, 16); err == nil && number != 0 {
			return &sidecar{network: "tcp", address: given}, nil
		}
	}
	return nil, errorf(ErrInvalidRequest, "%s is %q, and must be HOST:PORT or unix://PATH", source, given)
}

func (s *sidecar) dial(extra []grpc.DialOption) (*grpc.ClientConn, error) {
	options := []grpc.DialOption{
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		// A dialer of our own takes any path as it is, and keeps HTTPS_PROXY out of the way to a local process.
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) {
			conn, err := new(net.Dialer).DialContext(ctx, s.network, s.address)
			s.dialed.Store(&err)
			return conn, err
		}),
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: shortestPause, Multiplier: 2, Jitter: 0.2, MaxDelay: longestPause},
			MinConnectTimeout: 20 * time.Second,
		}),
		grpc.WithDefaultCallOptions(grpc.WaitForReady(true), grpc.MaxCallRecvMsgSize(maxMessageBytes)),
	}
	conn, err := grpc.NewClient("passthrough:///localhost", append(options, extra...)...)
	if err != nil {
		return nil, fmt.Errorf("terrace: %w", err)
	}
	return conn, nil
}

// silent is the error of a call that has changed nothing, and that cause has ended before any answer.
func (s *sidecar) silent(cause error) error {
	message := "no answer from the sidecar at " + s.address
	if err := s.dialed.Load(); err != nil && *err != nil {
		message += fmt.Sprintf(" (%v)", *err)
	}
	return &Error{ErrUnavailable, message, cause}
}
