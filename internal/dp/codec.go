package dp

import (
	"sync/atomic"

	"google.golang.org/protobuf/proto"

	"github.com/ttir-dds/ttir/api/ttirv1"
)

// codec turns the messages of one stream into frames, and back. One goroutine may
// encode while another decodes. The zero value is ready.
type codec struct {
	out, in Framer
	// offered says that the other side was told that this one unmasks, and accepted that it has said the same.
	offered  bool
	accepted atomic.Bool
}

func (c *codec) encode(m proto.Message) ([]*ttirv1.Frame, error) {
	data, err := proto.Marshal(m)
	if err != nil {
		return nil, err
	}
	masked := c.accepted.Load() && mask(data, m.ProtoReflect().Descriptor())
	frames, err := c.out.Split(data)
	if err != nil {
		return nil, err
	}
	last := frames[len(frames)-1]
	last.Masked, last.Unmasks, c.offered = masked, !c.offered, true
	return frames, nil
}

// decode takes a frame, and reports whether that completes a message, which it then puts in m.
func (c *codec) decode(frame *ttirv1.Frame, m proto.Message) (whole bool, err error) {
	data, err := c.in.Join(frame)
	if data == nil {
		return false, err
	}
	if frame.GetUnmasks() {
		c.accepted.Store(true)
	}
	if frame.GetMasked() {
		mask(data, m.ProtoReflect().Descriptor())
	}
	return true, proto.Unmarshal(data, m)
}
