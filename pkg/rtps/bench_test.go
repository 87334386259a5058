package rtps

import "testing"

func buildBatch(b *Builder, payload []byte) {
	b.Address(headerA, prefixB)
	for i := range SequenceNumber(3) {
		b.Data(testReader, testWriter, Data{Sequence: i + 1, Payload: payload})
	}
	b.Heartbeat(testReader, testWriter, Heartbeat{First: 1, Last: 3, Count: 1})
}

func BenchmarkCodec(b *testing.B) {
	endpoint, participant := must(fullEndpoint.AppendBinary(nil)), must(fullParticipant.AppendBinary(nil))
	datagram := build(func(b *Builder) { buildBatch(b, endpoint) })[0]
	var (
		builder Builder
		parser  Parser
	)
	buf, agent := make([]byte, 0, 1024), udp("127.0.0.1:7399")
	run := func(name string, input []byte, op func()) {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			b.SetBytes(int64(len(input)))
			for b.Loop() {
				op()
			}
		})
	}
	run("ParseMessage", datagram, func() {
		for parser.Reset(datagram); parser.Next(); {
			parser.Submessage()
		}
	})
	run("BuildMessage", datagram, func() {
		builder.Reset(headerA, prefixB)
		buildBatch(&builder, endpoint)
	})
	run("ParseEndpoint", endpoint, func() { must(ParseEndpoint(endpoint, RoleWriter)) })
	run("ParseParticipant", participant, func() { must(ParseParticipant(participant)) })
	run("EditParticipant", participant, func() {
		w := must(ParseParameters(participant)).Edit(buf, PIDMetatrafficUnicast, PIDMetatrafficMulticast)
		w.Locators(PIDMetatrafficUnicast, agent...)
		must(w.Finish())
	})
}

// BenchmarkIntroduction takes a new writer and reader through ten records to
// silence. The bytes allocated bound what such a pair costs to keep.
func BenchmarkIntroduction(b *testing.B) {
	payload, pool := must(fullEndpoint.AppendBinary(nil)), NewReassembler(1<<16, 1<<20)
	var (
		builder Builder
		parser  Parser
		samples []Data
	)
	b.ReportAllocs()
	for b.Loop() {
		w := NewWriter(WriterConfig{Writer: testWriter, Reader: testReader})
		r := NewReader(ReaderConfig{Writer: testWriter, Reader: testReader, Reassembler: pool})
		for n := range 10 {
			w.Write(key(n), payload)
		}
		for !w.Settled() {
			builder.Reset(headerA, prefixB)
			w.Flush(epoch, &builder)
			r.Flush(epoch, &builder)
			for d := range builder.Datagrams() {
				for parser.Reset(d); parser.Next(); {
					w.Receive(parser.Submessage())
					samples = must(r.Receive(parser.Submessage(), samples[:0]))
				}
			}
		}
	}
}
