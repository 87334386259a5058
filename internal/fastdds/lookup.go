package fastdds

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"slices"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// TypeID is an XTypes identifier that holds a hash: its kind, and 14 bytes.
type TypeID [15]byte

// RequestID names a request in its reply: a writer's GUID and a number.
type RequestID [24]byte

// Request is a call of the type lookup service (XTypes 7.6.3.3), in little-endian XCDR2.
//
//	| encapsulation | request id | the service's name | size | operation | arguments |
type Request struct {
	ID RequestID
	// To is the participant that is asked.
	To rtps.GUIDPrefix
	// Call is the operation with its arguments. The same call always has the same answer.
	Call []byte
}

// Reply answers a [Request].
//
//	| encapsulation | request id | exception | size | operation | size | return code | result |
type Reply struct {
	ID RequestID
	// Return is all that follows the id.
	Return []byte
}

const (
	servicePrefix = "dds.builtin.TOS."
	word          = 4
)

var (
	order         = binary.LittleEndian
	encapsulation = []byte{0, 7, 0, 0}
)

// NewRequestID returns the id of a participant's request with a number.
func NewRequestID(from rtps.GUIDPrefix, number uint32) (id RequestID) {
	copy(id[:], from[:])
	binary.BigEndian.PutUint32(id[12:], uint32(rtps.EntityTypeLookupRequestWriter))
	order.PutUint32(id[20:], number)
	return id
}

// cursor reads XCDR2. Past the end it yields nothing, and stays there.
type cursor []byte

func (c *cursor) take(n int) []byte {
	if n < 0 || n > len(*c) {
		*c = nil
		return nil
	}
	taken := (*c)[:n]
	*c = (*c)[n:]
	return taken
}

func (c *cursor) uint32() uint32 {
	if b := c.take(word); b != nil {
		return order.Uint32(b)
	}
	return 0
}

// sized reads a size and that many bytes, and skips the padding after them.
func (c *cursor) sized() cursor {
	content := c.take(int(c.uint32()))
	c.take(min(-len(content)&(word-1), len(*c)))
	return content
}

// member reads a member of a mutable struct whose type starts with its own size, and returns what follows that.
func (c *cursor) member() cursor {
	const sizeRepeated = 4 // one of the length codes
	if c.uint32()>>28&7 == sizeRepeated {
		c.uint32()
	}
	return c.sized()
}

func (c *cursor) requestID() (id RequestID, ok bool) {
	if !bytes.HasPrefix(c.take(word), encapsulation[:2]) {
		return id, false
	}
	return id, copy(id[:], c.take(len(id))) == len(id)
}

// ParseRequest reads a request. Its Call aliases the payload.
func ParseRequest(payload []byte) (r Request, ok bool) {
	c := cursor(payload)
	r.ID, ok = c.requestID()
	name, named := bytes.CutPrefix(c.sized(), []byte(servicePrefix))
	if digits := hex.EncodedLen(len(r.To)); named && len(name) >= digits {
		_, _ = hex.Decode(r.To[:], name[:digits]) // what is no prefix names nobody
	}
	r.Call = c.sized()
	return r, ok && len(r.Call) >= word
}

// Encode returns the request's payload.
func (r Request) Encode() []byte {
	name := servicePrefix + hex.EncodeToString(r.To[:]) + "000001c1\x00"
	b := order.AppendUint32(slices.Concat(encapsulation, r.ID[:]), uint32(len(name)))
	b = append(append(b, name...), make([]byte, -len(name)&(word-1))...)
	return append(order.AppendUint32(b, uint32(len(r.Call))), r.Call...)
}

// Subject returns the last type that the call names. Fast DDS puts the endpoint's own there, after those that it depends on.
func (r Request) Subject() (id TypeID) {
	c := cursor(r.Call)
	c.uint32() // the operation
	arguments := c.sized()
	ids := arguments.member()
	ids.uint32() // their number
	copy(id[:], ids[max(len(ids)-len(id), 0):])
	return id
}

// Failure returns the reply that makes Fast DDS stop waiting for a type, and match by its name.
// It would ignore an exception.
func (r Request) Failure() Reply {
	const noData = 11
	b := order.AppendUint32(make([]byte, word), 3*word)
	b = order.AppendUint32(append(b, r.Call[:word]...), word)
	return Reply{ID: r.ID, Return: order.AppendUint32(b, noData)}
}

// ParseReply reads a reply. Its Return aliases the payload.
func ParseReply(payload []byte) (r Reply, ok bool) {
	c := cursor(payload)
	r.ID, ok = c.requestID()
	r.Return = c
	return r, ok
}

// Encode returns the reply's payload.
func (r Reply) Encode() []byte { return slices.Concat(encapsulation, r.ID[:], r.Return) }

// Succeeded reports whether the reply has a result.
func (r Reply) Succeeded() bool {
	c := cursor(r.Return)
	exception, value := c.uint32(), c.sized()
	value.uint32() // the operation
	result := value.sized()
	return exception == 0 && len(result) >= word && result.uint32() == 0
}

// TypesOf returns the minimal and the complete identifier of an endpoint's type. Each is zero if its record has none.
func TypesOf(record []byte) (ids [2]TypeID) {
	list, _ := rtps.ParseParameters(record) // a malformed one is empty
	value, _ := list.Get(pidTypeInformation)
	information := new(cursor(value)).sized()
	for i := range ids {
		withDependencies := information.member()
		if withSize := withDependencies.sized(); len(withSize) >= len(ids[i]) {
			ids[i] = TypeID(withSize)
		}
	}
	return ids
}
