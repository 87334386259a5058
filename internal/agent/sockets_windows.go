package agent

import "net/netip"

func (k *socket) write(to netip.AddrPort, data []byte) error {
	_, err := k.conn.WriteToUDPAddrPort(data, to)
	return err
}
