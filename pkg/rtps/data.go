package rtps

import "bytes"

// Data is a sample, as a DATA submessage carries it (RTPS 9.4.5.3).
//
//	| extra flags | octets to inline QoS | reader | writer | sequence number |
//	| inline QoS, with flag Q | payload, with flag D or K |
type Data struct {
	Sequence  SequenceNumber
	InlineQoS ParameterList
	// Payload starts with its encapsulation header. It is nil if there is none.
	Payload []byte
	// KeyOnly says that Payload holds the sample's key and not its value.
	KeyOnly bool
}

// DataFrag carries consecutive fragments of a sample (RTPS 9.4.5.4).
//
//	| extra flags | octets to inline QoS | reader | writer | sequence number |
//	| first fragment | fragment count | fragment size | sample size |
//	| inline QoS, with flag Q | fragments |
type DataFrag struct {
	// Data's Payload holds only the fragments, without padding.
	Data
	First        FragmentNumber
	FragmentSize uint16
	SampleSize   uint32
}

// The bytes between "octets to inline QoS" and the inline QoS.
const (
	dataFixedSize     = 16
	dataFragFixedSize = 28
)

// Clone returns a copy that shares no memory with d.
func (d Data) Clone() Data {
	d.Payload, d.InlineQoS.raw = bytes.Clone(d.Payload), bytes.Clone(d.InlineQoS.raw)
	return d
}

// decodeDataStart reads what DATA and DATA_FRAG share, and returns a decoder of
// the fields between the sequence number and the inline QoS.
func (s *Submessage) decodeDataStart(d *decoder, flags byte, data *Data) decoder {
	d.take(2)
	fixed := decoder{bigEndian: d.bigEndian}
	fixed.rest = d.take(int(d.uint16()))
	s.Reader, s.Writer = fixed.entity(), fixed.entity()
	*data = Data{Sequence: fixed.sequence()}
	d.require(!fixed.bad && data.Sequence.valid())
	if flags&flagInlineQoS != 0 {
		data.InlineQoS = d.parameters()
	}
	return fixed
}

func (s *Submessage) decodeData(d *decoder, flags byte) {
	s.decodeDataStart(d, flags, &s.Data)
	d.require(flags&(flagData|flagKey) != flagData|flagKey)
	if flags&(flagData|flagKey) != 0 && len(d.rest) > 0 {
		s.Data.Payload, s.Data.KeyOnly = d.rest, flags&flagKey != 0
	}
}

func (s *Submessage) decodeDataFrag(d *decoder, flags byte) {
	f := &s.DataFrag
	fixed := s.decodeDataStart(d, flags, &f.Data)
	f.KeyOnly = flags&flagFragKey != 0
	f.First = FragmentNumber(fixed.uint32())
	count := fixed.uint16()
	f.FragmentSize, f.SampleSize = fixed.uint16(), fixed.uint32()
	size := min(int64(count)*int64(f.FragmentSize), int64(f.SampleSize)-f.offset())
	d.require(!fixed.bad && f.First >= 1 && size > 0 && size <= int64(len(d.rest)))
	if !d.bad {
		f.Payload = d.take(int(size))
	}
}

// offset is where f's payload lies in the sample.
func (f *DataFrag) offset() int64 { return (int64(f.First) - 1) * int64(f.FragmentSize) }

// beginData writes what DATA and DATA_FRAG share. An inline QoS cannot be
// converted, so the submessage takes its byte order.
func (b *Builder) beginData(kind Kind, flags byte, fixedSize int, reader, writer EntityID, d *Data) *encoder {
	size := 4 + fixedSize + len(d.InlineQoS.raw) + len(d.Payload) + padding(len(d.Payload))
	e := b.begin(kind, flags|flag(len(d.InlineQoS.raw) > 0, flagInlineQoS), size)
	if e.bigEndian = d.InlineQoS.bigEndian; e.bigEndian {
		h := e.buf[len(e.buf)-submessageHeaderSize:]
		h[1], h[2], h[3] = h[1]&^flagLittleEndian, h[3], h[2]
	}
	e.uint16(0)
	e.uint16(uint16(fixedSize))
	e.entity(reader)
	e.entity(writer)
	e.sequence(d.Sequence)
	return e
}

func (e *encoder) endData(d *Data) {
	e.bytes(d.InlineQoS.raw...)
	e.bytes(d.Payload...)
	e.align(len(d.Payload))
	e.bigEndian = false
}

// Data appends d as one DATA, whatever its size; [Builder.Sample] fragments.
func (b *Builder) Data(reader, writer EntityID, d Data) {
	flags := flag(len(d.Payload) > 0 && !d.KeyOnly, flagData) | flag(len(d.Payload) > 0 && d.KeyOnly, flagKey)
	b.beginData(KindData, flags, dataFixedSize, reader, writer, &d).endData(&d)
}

// DataFrag appends a DATA_FRAG.
func (b *Builder) DataFrag(reader, writer EntityID, f DataFrag) {
	e := b.beginData(KindDataFrag, flag(f.KeyOnly, flagFragKey), dataFragFixedSize, reader, writer, &f.Data)
	e.uint32(uint32(f.First))
	e.uint16(uint16(fragmentCount(len(f.Payload), max(f.FragmentSize, 1))))
	e.uint16(f.FragmentSize)
	e.uint32(f.SampleSize)
	e.endData(&f.Data)
}

// DefaultFragmentSize leaves a fragment and its headers within [DefaultDatagramSize].
const DefaultFragmentSize = 1280

// Sample appends d as one DATA if its payload is at most fragmentSize bytes, and
// as DATA_FRAGs otherwise. A fragmentSize of 0 is [DefaultFragmentSize].
func (b *Builder) Sample(reader, writer EntityID, d Data, fragmentSize uint16) {
	fragmentSize = alignedFragmentSize(fragmentSize)
	if len(d.Payload) <= int(fragmentSize) {
		b.Data(reader, writer, d)
		return
	}
	for n := range fragmentCount(len(d.Payload), fragmentSize) {
		b.DataFrag(reader, writer, d.fragment(n+1, fragmentSize))
	}
}

func alignedFragmentSize(size uint16) uint16 {
	if size == 0 {
		return DefaultFragmentSize
	}
	return max(size&^3, 4)
}

func fragmentCount(sampleSize int, fragmentSize uint16) FragmentNumber {
	return FragmentNumber((sampleSize + int(fragmentSize) - 1) / int(fragmentSize))
}

// fragment returns the n-th fragment of d, which must exist.
func (d Data) fragment(n FragmentNumber, size uint16) DataFrag {
	f := DataFrag{Data: d, First: n, FragmentSize: size, SampleSize: uint32(len(d.Payload))}
	start := int(f.offset())
	f.Payload = d.Payload[start:min(start+int(size), len(d.Payload))]
	if n > 1 {
		f.InlineQoS = ParameterList{}
	}
	return f
}
