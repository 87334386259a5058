package sdpbridge

import (
	"net/netip"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/fastdds"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// replay makes the proxy announce a payload, and changes nothing if that is malformed.
func (x *proxy) replay(pr *presenter, now time.Time, original []byte) error {
	d, err := rtps.ParseParticipant(original)
	if err != nil {
		return err
	}
	lease, payload := pr.lease, original
	if pr.realLeases {
		lease = d.Lease
	} else if pr.endless {
		lease = rtps.Infinite
	}
	if !x.direct && !d.Secure {
		if payload, err = redirect(original, d.Builtin, pr.locator(x.station.address.Addr()), lease); err != nil {
			return err
		}
	} else {
		x.direct, x.trial = true, nil
	}
	x.original, x.announcement, x.locators = original, payload, unicastAddresses(&d)
	x.looksUp = d.Builtin&rtps.TypeLookupEndpoints != 0
	x.client = fastdds.RoleOf(&d).IsClient()
	x.period = min(max(lease, shortestLease), pr.lease) / 3
	x.announce(pr, now)
	return nil
}

// sameFastProcess reports whether two Fast DDS participants share a process. Their
// acknowledgements are then function calls, which a proxy would never get.
func sameFastProcess(a, b rtps.Header) bool {
	return a.Vendor == rtps.VendorFastDDS && b.Vendor == a.Vendor && [8]byte(a.Prefix[:]) == [8]byte(b.Prefix[:])
}

// redirect changes an announcement so that its receiver sends all discovery
// traffic to us. With no detectors and no liveliness reader declared, the receiver
// sends its own data once, to our participant, and not once for each that it is shown.
func redirect(payload []byte, builtin rtps.BuiltinEndpoints, here netip.AddrPort, lease time.Duration) ([]byte, error) {
	const (
		announcers = rtps.ParticipantAnnouncer | rtps.PublicationsAnnouncer | rtps.SubscriptionsAnnouncer
		kept       = rtps.ParticipantMessageWriter | rtps.TypeLookupEndpoints
	)
	list, err := rtps.ParseParameters(payload)
	if err != nil {
		return nil, err
	}
	w := list.Edit(nil, rtps.PIDMetatrafficUnicast, rtps.PIDMetatrafficMulticast, rtps.PIDBuiltinEndpoints, rtps.PIDLeaseDuration)
	w.Locators(rtps.PIDMetatrafficUnicast, rtps.UDPLocator(here))
	w.Uint32(rtps.PIDBuiltinEndpoints, uint32(announcers|builtin&kept))
	w.Duration(rtps.PIDLeaseDuration, lease)
	return w.Finish()
}

// unicastAddresses returns the first few locators that can be relayed to.
func unicastAddresses(d *rtps.ParticipantData) []netip.AddrPort {
	const most = 8
	addresses := slices.DeleteFunc(discoveryAddresses(d), func(a netip.AddrPort) bool { return a.Addr().IsMulticast() || a.Addr().IsUnspecified() })
	return addresses[:min(len(addresses), most)]
}
