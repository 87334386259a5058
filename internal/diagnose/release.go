package diagnose

import (
	"fmt"
	"slices"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

const vendorConnext rtps.VendorID = 0x0101

// Release is what is known of the version of a participant's library. Only Fast DDS's
// is read, since no other vendor's rules are known to depend on it. The zero value may be any.
type Release struct{ major, minor, patch uint8 }

// ReleaseOf reads a participant's own announcement.
func ReleaseOf(p *rtps.ParticipantData) Release {
	switch {
	case p.Vendor != rtps.VendorFastDDS:
		return Release{}
	case p.Product[0] < 3: // Every release from 3.0.0 announces its version, and none before does.
		return Release{major: 2}
	}
	return Release{p.Product[0], p.Product[1], p.Product[2]}
}

// String returns as in "3.1.2" or "2.x", or nothing if the release may be any.
func (r Release) String() string {
	switch r.major {
	case 0:
		return ""
	case 2:
		return "2.x"
	}
	return fmt.Sprintf("%d.%d.%d", r.major, r.minor, r.patch)
}

func (r Release) atLeast(major, minor, patch uint8) bool {
	return slices.Compare([]uint8{r.major, r.minor, r.patch}, []uint8{major, minor, patch}) >= 0
}

// starMatchesDefault says whether Fast DDS matches "*" with an endpoint that lists no
// partition. That came with 2.14.6, 3.2.3 and 3.3.1.
func (r Release) starMatchesDefault() Outcome {
	if r.major < 3 {
		return Undecided
	}
	return acceptsIf(r.atLeast(3, 2, 3) && r != Release{3, 3, 0})
}

// library names a side's vendor, with its release if that is known.
func (s *Side) library() string {
	if s.Release == (Release{}) {
		return s.Vendor.String()
	}
	return s.Vendor.String() + " " + s.Release.String()
}
