package clients

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"

	"github.com/spf13/pflag"

	"github.com/ttir-dds/ttir/internal/cli"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// The flags that set [Options].
const (
	addressFlag = "discovery-server"
	DomainFlag  = "discovery-server-domain"
)

// Options say whether and how clients are served. The zero value serves none.
type Options struct {
	// Address is HOST:PORT, for UDP.
	Address string
	// Domain, unless nil, is the one that all clients are put into.
	Domain *uint32
	// Shared says that clients are likely to list other agents too. Without it the agent finds that out, a moment later.
	Shared bool
}

// Enabled reports whether clients are served.
func (o Options) Enabled() bool { return o.Address != "" }

// AddFlags lets a command set the options.
func (o *Options) AddFlags(flags *pflag.FlagSet) {
	flags.StringVar(&o.Address, addressFlag, "", "serve the clients of a Fast DDS Discovery Server at `HOST:PORT`, over UDP and with no authentication")
	flags.Var(domainValue{&o.Domain}, DomainFlag, "put all those clients into one `domain`, as the real server does (default: each is in its own)")
}

// Resolve checks the options, and returns the address to listen on. That is not valid if no clients are served.
func (o Options) Resolve() (netip.AddrPort, error) {
	if !o.Enabled() {
		if o.Domain != nil {
			return netip.AddrPort{}, cli.Usagef("--%s needs --%s", DomainFlag, addressFlag)
		}
		return netip.AddrPort{}, nil
	}
	address, err := net.ResolveUDPAddr("udp4", o.Address)
	if err != nil || address.Port == 0 || address.IP.IsMulticast() || address.IP.Equal(net.IPv4bcast) {
		return netip.AddrPort{}, cli.Usagef("--%s %q: give HOST:PORT with an IPv4 address of this host, such as 0.0.0.0:11811", addressFlag, o.Address)
	}
	ip, ok := netip.AddrFromSlice(address.IP.To4())
	if !ok {
		ip = netip.IPv4Unspecified()
	}
	return netip.AddrPortFrom(ip, uint16(address.Port)), nil
}

type domainValue struct{ domain **uint32 }

func (v domainValue) Type() string { return "uint32" }

func (v domainValue) String() string {
	if *v.domain == nil {
		return ""
	}
	return fmt.Sprint(**v.domain)
}

func (v domainValue) Set(text string) error {
	n, err := strconv.ParseUint(text, 10, 32)
	if err != nil || n > rtps.MaxDomain {
		return errors.New("give a domain from 0 to " + strconv.Itoa(rtps.MaxDomain))
	}
	*v.domain = new(uint32(n))
	return nil
}
