package zookeeper

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"time"
)

var (
	errExpired      = errors.New("the session expired")
	errNotZooKeeper = errors.New("not a ZooKeeper server")
)

type session struct {
	id       int64
	password [16]byte
}

// greeted is a connection whose handshake is done, for a zk.Conn to take over.
//
// Left to reconnect by itself, a zk.Conn sends queued writes in a later session,
// is refused for ever by a wiped server, waits ten timeouts for a frozen one and
// races when it restores watches. So each zk.Conn gets a single connection, and
// sessions are resumed here. Its own handshake is answered from the recorded one.
type greeted struct {
	net.Conn
	server  candidate
	session session
	timeout time.Duration // as the server granted it
	// recorded is the server's side of the handshake.
	recorded *bytes.Reader
	reader   *bufio.Reader
	asked    bool
	silence  silence
}

func (g *greeted) Read(p []byte) (int, error) {
	if g.recorded.Len() > 0 {
		return g.recorded.Read(p)
	}
	return g.reader.Read(p)
}

// bePatient makes the connection wait for a slow server. The server says nothing after the handshake until it is asked.
func (g *greeted) bePatient(judge func(context.Context, net.Conn) verdict) {
	g.Conn = &patient{Conn: g.Conn, session: g.timeout, judge: judge, silence: &g.silence}
	g.reader.Reset(g.Conn)
}

func (g *greeted) Write(p []byte) (int, error) {
	if !g.asked {
		g.asked = true
		return len(p), nil
	}
	return g.Conn.Write(p)
}

// connectRequest and connectResponse are the records of those names in zookeeper.jute.
type connectRequest struct {
	Length, Protocol int32
	// LastZxidSeen stays zero, which a wiped server accepts. A Sync takes its place.
	LastZxidSeen   int64
	Timeout        int32
	Session        int64
	PasswordLength int32
	Password       [16]byte
	ReadOnly       bool
}

type connectResponse struct {
	Length, Protocol, Timeout int32
	Session                   int64
	PasswordLength            int32
	Password                  [16]byte
}

// greet resumes a session, or opens one if it is zero.
func greet(conn net.Conn, resume session, timeout time.Duration) (*greeted, error) {
	const lengthSize = 4
	request := connectRequest{
		Length:  int32(binary.Size(connectRequest{}) - lengthSize),
		Timeout: int32(timeout.Milliseconds()), Session: resume.id,
		PasswordLength: int32(len(resume.password)), Password: resume.password,
	}
	if err := binary.Write(conn, binary.BigEndian, request); err != nil {
		return nil, err
	}
	reader := bufio.NewReaderSize(conn, 64<<10)
	prefix, err := reader.Peek(lengthSize)
	if err != nil {
		return nil, err
	}
	// Newer servers append a read-only flag.
	var response connectResponse
	size := lengthSize + int64(binary.BigEndian.Uint32(prefix))
	if extra := size - int64(binary.Size(response)); extra < 0 || extra > 1 {
		return nil, errNotZooKeeper
	}
	answer := make([]byte, size)
	if _, err := io.ReadFull(reader, answer); err != nil {
		return nil, err
	}
	if _, err := binary.Decode(answer, binary.BigEndian, &response); err != nil {
		return nil, err
	}
	if response.Session == 0 || response.Timeout <= 0 {
		return nil, errExpired
	}
	return &greeted{
		Conn:     conn,
		session:  session{response.Session, response.Password},
		timeout:  time.Duration(response.Timeout) * time.Millisecond,
		recorded: bytes.NewReader(answer), reader: reader,
	}, nil
}

// onlyOnce is the zk.HostProvider of a zk.Conn with a single connection. After
// that it reports a fruitless round, which is where the zk.Conn looks for Close.
type onlyOnce struct{ used bool }

func (*onlyOnce) Init([]string) error { return nil }
func (*onlyOnce) Len() int            { return 1 }
func (*onlyOnce) Connected()          {}

func (o *onlyOnce) Next() (server string, retryStart bool) {
	retryStart, o.used = o.used, true
	return "", retryStart
}
