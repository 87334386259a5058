package zookeeper

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-zookeeper/zk"

	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/internal/store/storetest"
)

// steady is a session that a busy machine does not lose by accident.
const steady = 20 * time.Second

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func open(tb testing.TB, config Config) *Store {
	tb.Helper()
	if config.SessionTimeout == 0 {
		config.SessionTimeout = steady
	}
	s, err := Open(config)
	must(tb, err)
	return s
}

func start(tb testing.TB, name string, config Config) *storetest.Node {
	tb.Helper()
	return storetest.Start(tb, open(tb, config), name)
}

func chrootOf(t *testing.T) string { return "/" + t.Name() }

func awaitMembers(n *storetest.Node, names ...string) store.Standing {
	return n.Await("members "+strings.Join(names, ", "), func(s store.Standing) bool {
		return slices.EqualFunc(s.Members, names, func(m store.Member, name string) bool { return m.Name == name })
	})
}

func awaitProblem(n *storetest.Node, says string) {
	n.Await("a problem with "+says, func(s store.Standing) bool {
		return len(s.Members) == 0 && s.Term == nil && s.Problem != nil && strings.Contains(s.Problem.Error(), says)
	})
}

// operator is a plain client, standing in for a person with zkCli.
type operator struct {
	*zk.Conn
	t *testing.T
}

func newOperator(t *testing.T, address string) operator {
	conn, _, err := zk.Connect([]string{address}, steady, zk.WithLogger(clientLog{}))
	must(t, err)
	t.Cleanup(conn.Close)
	return operator{conn, t}
}

// subtree lists path and all below it, parents first.
func (o operator) subtree(path string) []string {
	names, _, err := o.Children(path)
	must(o.t, err)
	slices.Sort(names)
	paths := []string{path}
	for _, name := range names {
		paths = append(paths, o.subtree(path+"/"+name)...)
	}
	return paths
}

// deleteAll does what zkCli's deleteall does to a small subtree.
func (o operator) deleteAll(path string) {
	var ops []any
	for _, p := range slices.Backward(o.subtree(path)) {
		ops = append(ops, &zk.DeleteRequest{Path: p, Version: -1})
	}
	_, err := o.Multi(ops...)
	must(o.t, err)
}

func (o operator) put(path, data string) {
	_, err := o.Create(path, []byte(data), 0, zk.WorldACL(zk.PermAll))
	if errors.Is(err, zk.ErrNoNode) {
		o.put(store.Parent(path), "")
		o.put(path, data)
		return
	}
	must(o.t, err)
}
