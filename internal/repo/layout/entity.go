package layout

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/ttir-dds/ttir/internal/deflate"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// An entity is one line of key=value pairs. Every byte of it is copied to each
// ZooKeeper server, so defaults are left out, and announcements are deflated against
// what the znode already says.

type line []byte

func (l *line) add(key, value string) {
	if len(*l) > 0 {
		*l = append(*l, ' ')
	}
	*l = append(append(*l, key...), '=')
	for i := range len(value) {
		if c := value[i]; c <= ' ' || c >= 0x7f || c == '%' {
			*l = fmt.Appendf(*l, "%%%02X", c)
		} else {
			*l = append(*l, c)
		}
	}
}

func (l *line) addData(data, dictionary []byte) {
	if len(data) > 0 {
		l.add("data", base64.RawStdEncoding.EncodeToString(deflate.Compress(data, dictionary)))
	}
}

// pairs reads a line. A key may repeat.
func pairs(data []byte) (url.Values, error) {
	values := url.Values{}
	for field := range strings.FieldsSeq(string(data)) {
		key, escaped, found := strings.Cut(field, "=")
		value, err := url.PathUnescape(escaped)
		if !found || err != nil {
			return nil, fmt.Errorf("%.40q is not key=value", field)
		}
		values.Add(key, value)
	}
	return values, nil
}

func readData(values url.Values, dictionary []byte, limit int) ([]byte, error) {
	if !values.Has("data") {
		return nil, nil
	}
	packed, err := base64.RawStdEncoding.DecodeString(values.Get("data"))
	if err != nil {
		return nil, err
	}
	return deflate.Expand(packed, dictionary, limit)
}

// dictionary returns the common one, followed by a participant's GUID and by text.
func dictionary(prefix rtps.GUIDPrefix, text []byte) []byte {
	return slices.Concat(deflate.Dictionary(), prefix[:], binary.BigEndian.AppendUint32(nil, uint32(rtps.EntityParticipant)), text)
}

func flagsOf(p *topictree.Participant) []flag {
	return []flag{{"external", &p.External}, {"observer", &p.Observer}, {"secure", &p.Secure}}
}

type flag struct {
	key string
	set *bool
}

func encodeParticipant(p topictree.Participant) []byte {
	var l line
	l.add("agent", p.Agent)
	l.add("domain", strconv.FormatUint(uint64(p.Domain), 10))
	if p.Tag != "" {
		l.add("tag", p.Tag)
	}
	l.add("vendor", fmt.Sprintf("%04x", uint16(p.Vendor)))
	l.add("rtps", fmt.Sprintf("%d.%d", p.Version.Major, p.Version.Minor))
	for _, f := range flagsOf(&p) {
		if *f.set {
			l.add(f.key, "true")
		}
	}
	l.addData(p.Data, dictionary(p.Prefix, nil))
	return l
}

func decodeParticipant(prefix rtps.GUIDPrefix, data []byte) (topictree.Participant, error) {
	values, err := pairs(data)
	if err != nil {
		return topictree.Participant{}, err
	}
	p := topictree.Participant{Prefix: prefix, Agent: strings.Clone(values.Get("agent")), Tag: strings.Clone(values.Get("tag"))}
	for _, f := range flagsOf(&p) {
		*f.set = values.Get(f.key) == "true"
	}
	domain, domainErr := strconv.ParseUint(values.Get("domain"), 10, 32)
	vendor, vendorErr := strconv.ParseUint(values.Get("vendor"), 16, 16)
	_, versionErr := fmt.Sscanf(values.Get("rtps"), "%d.%d", &p.Version.Major, &p.Version.Minor)
	p.Domain, p.Vendor = uint32(domain), rtps.VendorID(vendor)
	p.Data, err = readData(values, dictionary(prefix, nil), topictree.MaxRecordBytes)
	return p, errors.Join(domainErr, vendorErr, versionErr, err, dp.CheckAgentName(p.Agent), p.Validate())
}
