package topictree

import (
	"fmt"
	"net/url"
	"strings"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

const (
	topicRoot  = "/topic"
	entityRoot = "/entity"
	// maxDepth bounds the znodes that one name needs. The rest of a deeper name
	// forms its last level.
	maxDepth = 64
	// usualDepth is how many levels are listed with no allocation.
	usualDepth = 8
	// emptyLevel stands for a level with no characters, as in "a//b". No escaped
	// level can equal it.
	emptyLevel = "%"
)

// levels appends those of a name to an empty list.
func levels(list []string, name string) []string {
	for len(list) < maxDepth-1 {
		level, rest, found := strings.Cut(name, "/")
		if !found {
			break
		}
		list, name = append(list, level), rest
	}
	return append(list, name)
}

// Path returns the znode of a topic: "msg/A" is "/topic/msg/A". The mapping is one
// to one for all byte strings. No level starts with "@", which leaves such names
// free for a topic's triples.
func Path(name string) string {
	var b strings.Builder
	b.Grow(len(topicRoot) + 1 + len(name))
	b.WriteString(topicRoot)
	for _, level := range levels(make([]string, 0, usualDepth), name) {
		b.WriteByte('/')
		if level == "" {
			b.WriteString(emptyLevel)
		}
		dots := level == "." || level == ".."
		for i := range len(level) {
			if c := level[i]; plain(c) && !dots {
				b.WriteByte(c)
			} else {
				fmt.Fprintf(&b, "%%%02X", c)
			}
		}
	}
	return b.String()
}

// plain reports whether a byte can be typed in a zkCli path without quoting.
func plain(c byte) bool {
	return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || strings.IndexByte("_-.:+=~", c) >= 0
}

// Name is the inverse of Path. It refuses a path that Path cannot return.
func Name(path string) (string, error) {
	parts := strings.Split(strings.TrimPrefix(path, topicRoot+"/"), "/")
	for i, part := range parts {
		// A part that fails to decode becomes empty, which is right for emptyLevel
		// and is caught by the round trip otherwise.
		parts[i], _ = url.PathUnescape(part)
	}
	name := strings.Join(parts, "/")
	if Path(name) != path {
		return "", fmt.Errorf("%q is not the path of a topic", path)
	}
	return name, nil
}

// EntityPath returns the znode of a participant. Its endpoints are stored below it.
func EntityPath(prefix rtps.GUIDPrefix) string { return entityRoot + "/" + prefix.String() }

// Triple mounts an endpoint on its topic.
type Triple struct {
	// Participant names a znode of /entity, and Endpoint a record below that.
	Participant rtps.GUIDPrefix
	Endpoint    rtps.EntityID
	// Stages are the znodes of the stages that the endpoint provides.
	Stages []string
}

// TripleOf returns the triple of an endpoint that provides the given stages.
func TripleOf(endpoint rtps.GUID, stages []string) Triple {
	return Triple{Participant: endpoint.Prefix, Endpoint: endpoint.Entity, Stages: stages}
}

// String returns the stored form, "<participant, endpoint, {stage, stage}>".
func (t Triple) String() string {
	return "<" + t.Participant.String() + ", " + t.Endpoint.String() + ", {" + strings.Join(t.Stages, ", ") + "}>"
}
