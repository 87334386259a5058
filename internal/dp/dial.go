package dp

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/ttir-dds/ttir/internal/thin"
)

// windowBytes is the flow-control window. A fixed one spares the pings with which
// gRPC sizes it, which would double the packets of an idle stream.
const windowBytes = 1 << 20

// readBytes is the buffer that each connection keeps for good. A larger frame is read past it.
const readBytes = 2 << 10

// Dialer says how to reach a node.
type Dialer struct {
	// TLS is nil for plain text.
	TLS *tls.Config
	// Token, if set, returns the bearer token for each new stream.
	Token func() string
	// Dial, if set, replaces the operating system's TCP.
	Dial func(ctx context.Context, address string) (net.Conn, error)
}

// Connect prepares a connection. The name is resolved when it is first used.
func (d Dialer) Connect(address string) (*grpc.ClientConn, error) {
	creds := insecure.NewCredentials()
	if d.TLS != nil {
		creds = credentials.NewTLS(d.TLS)
	}
	dial := d.Dial
	if dial == nil {
		dial = thin.Dial
	}
	options := []grpc.DialOption{
		grpc.WithTransportCredentials(creds),
		grpc.WithContextDialer(dial),
		grpc.WithNoProxy(),
		grpc.WithStaticStreamWindowSize(windowBytes),
		grpc.WithStaticConnWindowSize(windowBytes),
		grpc.WithReadBufferSize(readBytes),
		grpc.WithDisableRetry(),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(MaxFrameBytes)),
	}
	return grpc.NewClient("passthrough:///"+address, options...)
}

// Open starts a stream, and gives up on a node that does not answer within
// SilenceLimit. The stream lasts until ctx ends or cancel is called.
func Open[S Stream](ctx context.Context, d Dialer, open func(context.Context, ...grpc.CallOption) (S, error)) (stream S, cancel func(), err error) {
	ctx, fail := context.WithCancelCause(ctx)
	if d.Token != nil {
		if token := d.Token(); token != "" {
			ctx = metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+token)
		}
	}
	patience := watchdog{fail: fail}
	patience.start()
	stream, err = open(ctx)
	if !patience.stop() {
		err = ErrSilent
	}
	if err != nil {
		fail(nil)
	}
	return stream, func() { fail(nil) }, err
}

// ServerOptions returns the settings that a node's gRPC server needs.
func ServerOptions() []grpc.ServerOption {
	return []grpc.ServerOption{
		grpc.StaticStreamWindowSize(windowBytes),
		grpc.StaticConnWindowSize(windowBytes),
		grpc.MaxRecvMsgSize(MaxFrameBytes),
		grpc.MaxConcurrentStreams(8),
		grpc.ReadBufferSize(readBytes),
		grpc.ConnectionTimeout(10 * time.Second),
		// Streams watch themselves. This frees the connections that they leave behind.
		grpc.KeepaliveParams(keepalive.ServerParameters{MaxConnectionIdle: 30 * time.Second, Time: 30 * time.Second, Timeout: 10 * time.Second}),
	}
}

// Plain strips gRPC's wrapping from an error's text.
func Plain(err error) error {
	if errors.Is(err, io.EOF) {
		return errors.New("the other side closed the stream")
	}
	if s, ok := status.FromError(err); ok && err != nil {
		return errors.New(s.Message())
	}
	return err
}
