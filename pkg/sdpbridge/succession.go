package sdpbridge

import "github.com/ttir-dds/ttir/pkg/rtps"

// A station keeps the first address that it learns for a participant. When another Engine takes over
// speaking as that participant, the station's answers go on to the old one. The new proxy cannot ask where
// the station stands, so it starts above all that earlier terms can have used, and repeats itself unasked.
const (
	// termSpan is how many sequence numbers each term has. Fast DDS walks through those that are skipped.
	termSpan = 1 << 14
	// mostTerms keeps that walk under a second.
	mostTerms = 1 << 10
)

func (x *proxy) succeed(term uint32) {
	x.succeeds = true
	for _, f := range x.feeds() {
		f.after.Sequence = rtps.SequenceNumber(min(term, mostTerms)) * termSpan
		f.start()
	}
}

// insist sends a change a few times to a station whose answers go elsewhere. Each refresh then repeats it.
func (x *proxy) insist() {
	if x.succeeds && !x.answered() && !x.withdrawn {
		x.repeat = repeater{sent: min(x.repeat.sent, introductionAttempts-blindAttempts/2)}
	}
}
