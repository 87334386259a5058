package layout

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// A participant's endpoints are nearly alike, and a znode costs more than a record. So those
// whose ids have the same first five digits share a znode, a page. Vendors count their ids up
// from one, so pages fill. Since the page follows from the record, a new leader needs no index.
const (
	// pageDigits is the length of a shared page's name, and pageMask selects those digits.
	pageDigits, pageMask = 5, 0xfffff000
	// maxSharedBytes bounds a record in a shared page, and so what a change to another rewrites.
	maxSharedBytes = 3 << 10
)

// sharedKinds are the last bytes of the ids of users' writers and readers (RTPS 9.3.1.2).
const sharedKinds = "\x02\x03\x04\x07"

// page is a znode of endpoints. One that is not shared has a single endpoint, and its whole id as a name.
type page struct {
	first  rtps.GUID
	shared bool
}

func pageOf(e topictree.Endpoint) page {
	if strings.IndexByte(sharedKinds, byte(e.GUID.Entity)) < 0 || endpointBytes(e) > maxSharedBytes {
		return page{first: e.GUID}
	}
	return page{rtps.GUID{Prefix: e.GUID.Prefix, Entity: e.GUID.Entity & pageMask}, true}
}

func (g page) path() string {
	name := g.first.Entity.String()
	if g.shared {
		name = name[:pageDigits]
	}
	return topictree.EntityPath(g.first.Prefix) + "/" + name
}

// members returns the page's endpoints, in order.
func (g page) members(records Records) (found []topictree.Endpoint) {
	try := func(id rtps.EntityID) {
		if e, ok := records.Endpoint(rtps.GUID{Prefix: g.first.Prefix, Entity: id}); ok && pageOf(e) == g {
			found = append(found, e)
		}
	}
	if !g.shared {
		try(g.first.Entity)
		return found
	}
	for key := range rtps.EntityID(16) {
		for _, kind := range []byte(sharedKinds) {
			try(g.first.Entity | key<<8 | rtps.EntityID(kind))
		}
	}
	return found
}

// lineBytes bounds what a record takes besides its names and its announcement.
const lineBytes = 128

// storedBytes bounds a record with so many bytes of names and of announcement: a byte of a name may
// be escaped as three, and data that does not deflate grows a little, and by a third in base64.
func storedBytes(names, data int) int { return lineBytes + 3*names + data + data*3/8 }

// endpointBytes decides which endpoints share pages, so it is part of the format.
func endpointBytes(e topictree.Endpoint) int {
	names := len(e.Topic) + len(e.Type)
	for _, name := range e.Partitions {
		names += 4 + len(name)
	}
	return storedBytes(names, len(e.Data))
}

// encodePage gives each endpoint a line. The last line has all their announcements, each after its length.
func encodePage(endpoints []topictree.Endpoint) []byte {
	size := 0
	for _, e := range endpoints {
		size += binary.MaxVarintLen32 + len(e.Data)
	}
	text, announcements := make([]byte, 0, lineBytes*len(endpoints)), make([]byte, 0, size)
	for _, e := range endpoints {
		l := line(e.GUID.Entity.String())
		l.add(e.Role.String(), e.Topic)
		l.add("type", e.Type)
		for _, name := range e.Partitions {
			l.add("partition", name)
		}
		text = append(append(text, l...), '\n')
		announcements = append(binary.AppendUvarint(announcements, uint64(len(e.Data))), e.Data...)
	}
	var last line
	last.addData(announcements, dictionary(endpoints[0].GUID.Prefix, text))
	return append(text, last...)
}

func decodePage(prefix rtps.GUIDPrefix, data []byte) ([]topictree.Endpoint, error) {
	text := data[:bytes.LastIndexByte(data, '\n')+1]
	values, err := pairs(data[len(text):])
	if err != nil {
		return nil, err
	}
	announcements, err := readData(values, dictionary(prefix, text), topictree.MaxRecordBytes+binary.MaxVarintLen32)
	if err != nil {
		return nil, err
	}
	var endpoints []topictree.Endpoint
	for l := range bytes.Lines(text) {
		e, err := decodeEndpoint(prefix, l)
		if err != nil {
			return nil, err
		}
		if n := len(endpoints); n > 0 && endpoints[n-1].GUID.Entity >= e.GUID.Entity {
			return nil, fmt.Errorf("endpoint %s is out of order", e.GUID.Entity)
		}
		size, n := binary.Uvarint(announcements)
		if n <= 0 || size > uint64(len(announcements)-n) {
			return nil, fmt.Errorf("the data lacks the announcement of %s", e.GUID.Entity)
		}
		if announcements = announcements[n:]; size > 0 {
			e.Data, announcements = bytes.Clone(announcements[:size]), announcements[size:]
		}
		if err := e.Validate(); err != nil {
			return nil, err
		}
		endpoints = append(endpoints, e)
	}
	if len(endpoints) == 0 || len(announcements) > 0 {
		return nil, errors.New("it lacks the line of an endpoint")
	}
	return endpoints, nil
}

func decodeEndpoint(prefix rtps.GUIDPrefix, l []byte) (topictree.Endpoint, error) {
	digits, rest, _ := bytes.Cut(l, []byte(" "))
	id, err := strconv.ParseUint(string(digits), 16, 32)
	if err != nil {
		return topictree.Endpoint{}, fmt.Errorf("%.40q is not the id of an endpoint", digits)
	}
	values, err := pairs(rest)
	e := topictree.Endpoint{GUID: rtps.GUID{Prefix: prefix, Entity: rtps.EntityID(id)}, Role: rtps.RoleWriter, Type: strings.Clone(values.Get("type"))}
	if values.Has(rtps.RoleReader.String()) {
		e.Role = rtps.RoleReader
	}
	e.Topic = strings.Clone(values.Get(e.Role.String()))
	for _, name := range values["partition"] {
		e.Partitions = append(e.Partitions, strings.Clone(name))
	}
	return e, err
}
