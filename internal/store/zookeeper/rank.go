package zookeeper

import (
	"context"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
)

// ranked orders candidates by what a commit costs the network. A server on this host
// comes first, then ZooKeeper's leader, to which any other would forward each Multi.
func (d *dialer) ranked(ctx context.Context, candidates []candidate) []candidate {
	leader := ""
	if len(candidates) > 1 {
		leader = d.findLeader(ctx, candidates)
	}
	sortCandidates(candidates, leader, d.last)
	return candidates
}

func sortCandidates(candidates []candidate, leader, failed string) {
	own, _ := net.InterfaceAddrs() // without them there is just no preference
	rank := func(c candidate) (n int) {
		host, _, _ := net.SplitHostPort(c.address)
		ip := net.ParseIP(host)
		if !ip.IsLoopback() && !slices.ContainsFunc(own, func(a net.Addr) bool {
			network, ok := a.(*net.IPNet)
			return ok && network.IP.Equal(ip)
		}) {
			n += 2
		}
		switch c.address {
		case leader:
			return n
		case failed:
			return n + 4
		}
		return n + 1
	}
	rand.Shuffle(len(candidates), func(i, j int) { candidates[i], candidates[j] = candidates[j], candidates[i] })
	slices.SortStableFunc(candidates, func(a, b candidate) int { return rank(a) - rank(b) })
}

// findLeader asks all servers briefly, and returns the address of one that says it leads, if any.
func (d *dialer) findLeader(ctx context.Context, candidates []candidate) string {
	ctx, cancel := context.WithTimeout(ctx, min(d.config.SessionTimeout/8, lookupTimeout))
	defer cancel()
	answers := make(chan string, len(candidates))
	for _, c := range candidates {
		go func() {
			if c.err != nil || d.mode(ctx, c) != "leader" {
				c.address = ""
			}
			answers <- c.address
		}()
	}
	for range candidates {
		if address := <-answers; address != "" {
			return address
		}
	}
	return ""
}

// mode returns a server's part in its ensemble, or nothing if it does not serve. It uses
// srvr, the one four-letter command that ZooKeeper allows by default.
func (s *Store) mode(ctx context.Context, c candidate) string {
	conn, _, err := s.open(ctx, c)
	if err != nil {
		return ""
	}
	defer conn.Close()
	_, _ = io.WriteString(conn, "srvr") // any failure shows as an empty answer
	answer, _ := io.ReadAll(io.LimitReader(conn, 4096))
	_, rest, _ := strings.Cut(string(answer), "\nMode: ")
	mode, _, _ := strings.Cut(rest, "\n")
	return mode
}
