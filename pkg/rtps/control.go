package rtps

// Heartbeat tells a reader which samples a writer holds (RTPS 9.4.5.6).
// Last is First-1 when it holds none.
//
//	| reader | writer | first | last | count |
type Heartbeat struct {
	First, Last SequenceNumber
	Count       int32
	// Final lets a reader that misses nothing stay silent.
	Final bool
	// Liveliness marks a manual assertion of the writer's liveliness.
	Liveliness bool
}

func (s *Submessage) decodeHeartbeat(d *decoder, flags byte) {
	s.Reader, s.Writer = d.entity(), d.entity()
	h := Heartbeat{
		First: d.sequence(), Last: d.sequence(), Count: d.int32(),
		Final: flags&flagFinal != 0, Liveliness: flags&flagLiveliness != 0,
	}
	if h.First == 0 && h.Last == 0 { // How some older implementations say "nothing yet".
		h.First = 1
	}
	d.require(h.First.valid() && h.Last >= h.First-1 && h.Last <= maxSequence)
	s.Heartbeat = h
}

// Heartbeat appends a HEARTBEAT.
func (b *Builder) Heartbeat(reader, writer EntityID, h Heartbeat) {
	e := b.beginControl(KindHeartbeat, flag(h.Final, flagFinal)|flag(h.Liveliness, flagLiveliness), 12, reader, writer, h.First)
	e.sequence(h.Last)
	e.uint32(uint32(h.Count))
}

// HeartbeatFrag tells a reader how much of a sample a writer has sent (RTPS 9.4.5.7).
//
//	| reader | writer | sequence number | last fragment | count |
type HeartbeatFrag struct {
	Sequence SequenceNumber
	Last     FragmentNumber
	Count    int32
}

func (s *Submessage) decodeHeartbeatFrag(d *decoder) {
	s.Reader, s.Writer = d.entity(), d.entity()
	s.HeartbeatFrag = HeartbeatFrag{Sequence: d.sequence(), Last: FragmentNumber(d.uint32()), Count: d.int32()}
	d.require(s.HeartbeatFrag.Sequence.valid() && s.HeartbeatFrag.Last >= 1)
}

// HeartbeatFrag appends a HEARTBEAT_FRAG.
func (b *Builder) HeartbeatFrag(reader, writer EntityID, h HeartbeatFrag) {
	e := b.beginControl(KindHeartbeatFrag, 0, 8, reader, writer, h.Sequence)
	e.uint32(uint32(h.Last))
	e.uint32(uint32(h.Count))
}

// AckNack acknowledges every sample below Missing.Base and asks for the members
// of Missing (RTPS 9.4.5.2). Fast DDS greets a new writer with a base of 0.
//
//	| reader | writer | base | bit count | bitmap | count |
type AckNack struct {
	Missing Set[SequenceNumber]
	Count   int32
	// Final says that the reader needs no heartbeat in answer.
	Final bool
}

func (s *Submessage) decodeAckNack(d *decoder, flags byte) {
	s.Reader, s.Writer = d.entity(), d.entity()
	a := &s.AckNack
	a.Missing.decode(d, d.sequence())
	a.Count, a.Final = d.int32(), flags&flagFinal != 0
	d.require(a.Missing.Base.valid() || a.Missing.Base == 0 && a.Missing.Empty())
}

// AckNack appends an ACKNACK.
func (b *Builder) AckNack(reader, writer EntityID, a AckNack) {
	e := b.beginControl(KindAckNack, flag(a.Final, flagFinal), 8+4*a.Missing.wordCount(), reader, writer, a.Missing.Base)
	a.Missing.encode(e)
	e.uint32(uint32(a.Count))
}

// NackFrag asks for fragments of one sample (RTPS 9.4.5.13).
//
//	| reader | writer | sequence number | base | bit count | bitmap | count |
type NackFrag struct {
	Sequence SequenceNumber
	Missing  Set[FragmentNumber]
	Count    int32
}

func (s *Submessage) decodeNackFrag(d *decoder) {
	s.Reader, s.Writer = d.entity(), d.entity()
	n := &s.NackFrag
	n.Sequence = d.sequence()
	n.Missing.decode(d, FragmentNumber(d.uint32()))
	n.Count = d.int32()
	d.require(n.Sequence.valid() && n.Missing.Base >= 1 && n.Missing.Base+setSpan > n.Missing.Base)
}

// NackFrag appends a NACK_FRAG.
func (b *Builder) NackFrag(reader, writer EntityID, n NackFrag) {
	e := b.beginControl(KindNackFrag, 0, 12+4*n.Missing.wordCount(), reader, writer, n.Sequence)
	e.uint32(uint32(n.Missing.Base))
	n.Missing.encode(e)
	e.uint32(uint32(n.Count))
}

// Gap tells a reader to stop waiting for the samples from Start to List.Base-1
// and for the members of List (RTPS 9.4.5.5).
//
//	| reader | writer | start | base | bit count | bitmap |
type Gap struct {
	Start SequenceNumber
	List  Set[SequenceNumber]
}

func (s *Submessage) decodeGap(d *decoder) {
	s.Reader, s.Writer = d.entity(), d.entity()
	s.Gap.Start = d.sequence()
	s.Gap.List.decode(d, d.sequence())
	d.require(s.Gap.Start.valid() && s.Gap.List.Base.valid())
}

// Gap appends a GAP.
func (b *Builder) Gap(reader, writer EntityID, g Gap) {
	e := b.beginControl(KindGap, 0, 12+4*g.List.wordCount(), reader, writer, g.Start)
	e.sequence(g.List.Base)
	g.List.encode(e)
}

// beginControl writes the two entities and the sequence number that open every
// submessage in this file, and reserves rest bytes more.
func (b *Builder) beginControl(kind Kind, flags byte, rest int, reader, writer EntityID, s SequenceNumber) *encoder {
	e := b.begin(kind, flags, 16+rest)
	e.entity(reader)
	e.entity(writer)
	e.sequence(s)
	return e
}
