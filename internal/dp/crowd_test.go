package dp

import (
	"errors"
	"io"
	"net"
	"testing"

	"google.golang.org/grpc"

	"github.com/ttir-dds/ttir/api/ttirv1"
)

// byteStream carries a heartbeat as one byte.
type byteStream struct{ io.ReadWriter }

func (s byteStream) Send(*ttirv1.Frame) error {
	_, err := s.Write([]byte{0})
	return err
}

func (s byteStream) Recv() (*ttirv1.Frame, error) {
	_, err := s.Read(make([]byte, 1))
	return new(ttirv1.Frame), err
}

func TestAStreamFindsItsConnection(t *testing.T) {
	inner, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	found := make(chan *Member, 1)
	server := grpc.NewServer(grpc.UnknownServiceHandler(func(_ any, stream grpc.ServerStream) error {
		found <- MemberOf(stream.Context())
		return nil
	}))
	defer server.Stop()
	go func() { _ = server.Serve(Crowd(inner)) }()
	conn, err := Dialer{}.Connect(inner.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	stream, err := ttirv1.NewDiscoveryClient(conn).Session(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	if <-found == nil || MemberOf(stream.Context()) != nil {
		t.Error("the accepted end, and only that, should be a member of the crowd")
	}
}

func TestBytesThatAwaitTheirTurnAreNoSilence(t *testing.T) {
	t.Parallel()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	inner, err := net.Listen("tcp", "127.0.0.1:0")
	must(err)
	defer inner.Close()
	dialled, err := net.Dial("tcp", inner.Addr().String())
	must(err)
	defer dialled.Close()
	accepted, err := Crowd(inner).Accept()
	must(err)
	member := accepted.(*Member)

	ended := make(chan error, 1)
	member.crowd.arrivals.Take(func() {
		go func() {
			defer accepted.Close()
			ended <- Pump[ttirv1.Hello, ttirv1.Hello, *ttirv1.Hello, *ttirv1.Hello]{
				Stream: byteStream{accepted}, Answering: true, Member: member,
				Next: func() (*ttirv1.Hello, error) { return nil, nil },
			}.Run(t.Context())
		}()
		// Four of the node's own heartbeats outlast the limit on silence.
		for range 4 {
			_, err := byteStream{dialled}.Recv()
			must(err)
			must(byteStream{dialled}.Send(nil))
		}
	})
	must(dialled.(*net.TCPConn).CloseWrite())
	if err := <-ended; !errors.Is(err, io.EOF) {
		t.Errorf("the stream ended with: %v", err)
	}
}
