package hostnet

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"

	"golang.org/x/net/ipv4"
)

// Join joins a group anew on some links. It fails only if that works on none.
func (k *Socket) Join(links Links, group netip.Addr) error {
	conn, err := ipv4.NewPacketConn(k.conn), errors.New("no interface is up")
	joined := false
	for _, l := range links {
		address := &net.UDPAddr{IP: group.AsSlice()}
		_ = conn.LeaveGroup(&l.Interface, address) // fails unless it was joined before
		err = conn.JoinGroup(&l.Interface, address)
		joined = joined || err == nil
	}
	if joined {
		return nil
	}
	return err
}

// Multicast sends on every outward link. It fails only if none that supports multicast took the datagram.
func (k *Socket) Multicast(links Links, to netip.AddrPort, data []byte) error {
	conn, problem, sent := ipv4.NewPacketConn(k.conn), errors.New("no interface supports it"), false
	for _, l := range links.Outward() {
		err := conn.SetMulticastInterface(&l.Interface)
		if err == nil {
			err = k.trySend(to, data)
		}
		if err != nil {
			problem = err
		}
		sent = sent || err == nil && l.Flags&net.FlagMulticast != 0
	}
	if sent {
		return nil
	}
	return problem
}

// ListenOnlyTo opens a socket that shares a group's port with others, and hears only what it has joined itself, on one link.
func (s *Sockets) ListenOnlyTo(l Link, group netip.AddrPort) (*Socket, error) {
	k, err := s.Listen(group)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(k.ignoreOthersGroups(), k.Join(Links{l}, group.Addr())); err != nil {
		k.Close()
		return nil, err
	}
	return k, nil
}

// Follow starts or stops hearing what one source sends to a group.
func (k *Socket) Follow(l Link, group, source netip.Addr, on bool) error {
	conn, g := ipv4.NewPacketConn(k.conn), &net.UDPAddr{IP: group.AsSlice()}
	if !on {
		return conn.LeaveGroup(&l.Interface, g)
	}
	return conn.JoinSourceSpecificGroup(&l.Interface, g, &net.UDPAddr{IP: source.AsSlice()})
}

// Listeners counts this host's sockets that have joined a group on the link. It is 0 where the system does not tell.
func (l Link) Listeners(group netip.Addr) int {
	table, _ := os.ReadFile("/proc/self/net/igmp")
	return listenersIn(string(table), l.Index, group)
}

// listenersIn reads Linux's table, which has a line for each link and below it an indented one for each group.
func listenersIn(table string, link int, group netip.Addr) int {
	wanted, inLink := fmt.Sprintf("%08X", binary.NativeEndian.Uint32(group.AsSlice())), false
	for line := range strings.Lines(table) {
		switch f := strings.Fields(line); {
		case len(f) < 2:
		case line[0] != '\t':
			inLink = f[0] == strconv.Itoa(link)
		case inLink && f[0] == wanted:
			users, _ := strconv.Atoi(f[1])
			return users
		}
	}
	return 0
}
