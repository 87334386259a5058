package sdpbridge

import (
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// channel is one of the server's reliable writers toward one client.
//
// The client may remember this writer, from before a restart or from the server that had this address.
// So, like a feed, a channel asks where the client stands, and has no writer until it knows.
type channel struct {
	writerID, readerID rtps.EntityID
	// given is how many samples go out with each question: the server's announcement, or none.
	given  rtps.SequenceNumber
	count  int32        // of the last question
	writer *rtps.Writer // nil until the client answers
	// resumed says that the client had more than that, from an earlier server with this prefix.
	resumed bool
	// polled says that the client has asked for a heartbeat before that.
	polled bool
	// leaps counts the questions whose count was raised, in case a predecessor had outrun the clock.
	leaps int
}

func (c *channel) open() bool { return c.writer != nil }

// ask appends a heartbeat that draws the client's position.
func (c *channel) ask(b *rtps.Builder) {
	c.count++
	c.polled = false
	b.Heartbeat(c.readerID, c.writerID, rtps.Heartbeat{First: 1, Last: c.given, Count: c.count})
}

// learn takes an answer to the question. It reports whether that opened the channel,
// whose first samples must then be the given ones.
func (c *channel) learn(s *rtps.Submessage) bool {
	has := s.AckNack.Missing.Base - 1
	if s.Kind != rtps.KindAckNack || has >= implausible {
		return false
	}
	if has < c.given {
		c.polled = has < 0 && c.given == 0
		return false
	}
	after := rtps.Position{Heartbeat: c.count}
	c.resumed = has > c.given
	if c.resumed {
		after.Sequence = has + sequenceMargin
	}
	c.start(after)
	return true
}

func (c *channel) start(after rtps.Position) {
	c.writer = rtps.NewWriter(rtps.WriterConfig{
		Writer: c.writerID, Reader: c.readerID, After: after, Timestamps: true,
		// A client delays its answers by up to 11 ms, and is further away than an agent's applications.
		Backoff: rtps.Backoff{Min: 100 * time.Millisecond},
	})
}

// empty drops the samples of a channel whose client has them all.
func (c *channel) empty() {
	position := c.writer.Position()
	c.start(position)
	c.writer.Receive(&rtps.Submessage{
		Kind: rtps.KindAckNack, Writer: c.writerID,
		AckNack: rtps.AckNack{Missing: rtps.Set[rtps.SequenceNumber]{Base: position.Sequence + 1}, Final: true},
	})
}

func (c *channel) backlog() int {
	if !c.open() {
		return 0
	}
	return c.writer.Len()
}

// receiveVolatile passes a submessage to a reader of the type lookup service. Such a reader
// is owed nothing that was written before it was heard of, and would ask for that in vain.
func receiveVolatile(r *rtps.Reader, s *rtps.Submessage) []rtps.Data {
	if s.Kind == rtps.KindHeartbeat && !r.Heard() {
		s.Heartbeat.First = s.Heartbeat.Last + 1 // What the reader holds of that is still delivered.
	}
	samples, _ := r.Receive(s, nil) // one that is too large goes unanswered
	return samples
}
