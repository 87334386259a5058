package server

import (
	"context"
	"net"

	"google.golang.org/grpc"
	"google.golang.org/grpc/test/bufconn"

	"github.com/ttir-dds/ttir/internal/dp"
)

// insideBuffer is what each direction of a connection within the process holds.
const insideBuffer = 256 << 10

// DialInside connects an agent of this process to the node, whatever address it gives. The
// connection never leaves the process, so it needs neither TLS nor a token.
func (s *Server) DialInside(ctx context.Context, _ string) (net.Conn, error) {
	return s.inside.DialContext(ctx)
}

func newInside() *bufconn.Listener { return bufconn.Listen(insideBuffer) }

func (s *Server) insideServer() *grpc.Server {
	server := grpc.NewServer(append(dp.ServerOptions(), grpc.WaitForHandlers(true))...)
	s.node.Register(server)
	return server
}
