package dp

import (
	"sync/atomic"

	"google.golang.org/protobuf/proto"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/deflate"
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
	scratch := deflate.Borrow()
	defer deflate.Return(scratch)
	scratch.Grow(proto.Size(m))
	data, err := proto.MarshalOptions{UseCachedSize: true}.MarshalAppend(scratch.AvailableBuffer(), m)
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
	scratch := deflate.Borrow()
	defer deflate.Return(scratch)
	data, err := c.in.Join(frame, scratch)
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
