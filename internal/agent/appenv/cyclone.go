package appenv

import (
	"fmt"
	"html"
	"os"
	"regexp"
	"strings"
)

const cycloneVariable = "CYCLONEDDS_URI"

// Cyclone DDS reads a list of files and XML fragments, and a later one overrides
// an earlier. So defaults go before the user's settings, and essentials after.
const (
	// Without an index there is no ceiling of ten participants on a host. The
	// interval bounds how long an agent that starts late takes to hear of one.
	cycloneDefaults = `<CycloneDDS><Domain id="any"><Discovery><ParticipantIndex>none</ParticipantIndex>` +
		`<SPDPInterval>2s</SPDPInterval></Discovery></Domain></CycloneDDS>`
	cycloneEssentials = `<CycloneDDS><Domain id="any"><General><AllowMulticast>false</AllowMulticast></General>` +
		`<Discovery><Peers><Peer address="%s"/></Peers></Discovery></Domain></CycloneDDS>`
	cycloneInterface = `<CycloneDDS><Domain id="any"><General><Interfaces><NetworkInterface name="%s" priority="default"/>` +
		`</Interfaces></General></Domain></CycloneDDS>`
)

var (
	// What comes between the defaults and the essentials is the user's.
	cycloneOurs = regexp.MustCompile(fragmentPattern(cycloneDefaults) + "(," + fragmentPattern(cycloneInterface) + ")?,?|,?" + fragmentPattern(cycloneEssentials))
	xmlComment  = regexp.MustCompile(`(?s)<!--.*?-->`)
	// Cyclone DDS accepts unclosed and abbreviated elements, which an XML parser would refuse.
	cycloneTransport = regexp.MustCompile(`(?i)<Transport>\s*(udp6|tcp6?|raweth|none)\b|<UseIPv6>\s*true`)
	cycloneMulticast = regexp.MustCompile(`(?i)<AllowMulticast>\s*(true|spdp|asm|ssm)`)
	cycloneChoice    = regexp.MustCompile(`(?i)<(Interfaces|NetworkInterface)`)
	cyclonePeer      = regexp.MustCompile(`(?i)<Peer\s+address\s*=\s*["']([^"']*)`)
)

func fragmentPattern(format string) string {
	return strings.Replace(regexp.QuoteMeta(format), "%s", `[^"]+`, 1)
}

func cycloneURI(o Options, s *Settings) (string, error) {
	user := strings.Trim(cycloneOurs.ReplaceAllString(o.Getenv(cycloneVariable), ""), ", \t\r\n")
	text, err := cycloneText(user)
	if err != nil {
		return "", err
	}
	if m := cycloneTransport.FindString(text); m != "" {
		return "", fmt.Errorf("%s sets %s, but the agent speaks UDP over IPv4; remove that setting, or run the application without the agent", cycloneVariable, m)
	}
	if cycloneMulticast.MatchString(text) {
		s.notef("%s allows multicast, which is turned off since it would let discovery bypass the agent; remove AllowMulticast there", cycloneVariable)
	}
	for _, m := range cyclonePeer.FindAllStringSubmatch(text, -1) {
		s.notef("%s lists the peer %s, and discovery with it bypasses the agent; remove it there and give it to `ttir-agent run --peer`", cycloneVariable, m[1])
	}
	parts := []string{cycloneDefaults}
	if name := chooseInterface(o.Interfaces, o.Preferred); name != "" && !cycloneChoice.MatchString(text) {
		parts = append(parts, fmt.Sprintf(cycloneInterface, html.EscapeString(name)))
	}
	if user != "" {
		parts = append(parts, closeElements(user))
	}
	return strings.Join(append(parts, fmt.Sprintf(cycloneEssentials, o.peer())), ","), nil
}

var xmlTag = regexp.MustCompile(`<[^<>?!][^<>]*>`)

// closeElements ends what inline XML leaves open. Cyclone DDS allows that only at the end of the list.
func closeElements(uri string) string {
	open := 0
	for _, tag := range xmlTag.FindAllString(xmlComment.ReplaceAllString(uri, ""), -1) {
		switch {
		case strings.HasPrefix(tag, "</"):
			open--
		case !strings.HasSuffix(tag, "/>"):
			open++
		}
	}
	return uri + strings.Repeat("</>", max(open, 0))
}

// cycloneText returns the XML that a URI list stands for, without comments.
func cycloneText(uri string) (string, error) {
	var text strings.Builder
	for rest := uri; rest != ""; rest = strings.TrimLeft(rest, ", \t\r\n") {
		if rest[0] == '<' {
			end := fragmentEnd(rest)
			text.WriteString(rest[:end])
			rest = rest[end:]
			continue
		}
		var name string
		name, rest, _ = strings.Cut(rest, ",")
		content, err := os.ReadFile(strings.TrimPrefix(strings.TrimSpace(name), "file://"))
		if err != nil {
			return "", fmt.Errorf("%s names a file that cannot be read: %w; correct the path or unset the variable", cycloneVariable, err)
		}
		text.Write(content)
	}
	return xmlComment.ReplaceAllString(text.String(), ""), nil
}

var fragmentBreak = regexp.MustCompile(`(</[^<>]*>|/>)\s*,`)

// fragmentEnd finds the comma that follows inline XML. A comma inside an
// element's text never comes straight after a closing tag.
func fragmentEnd(s string) int {
	if at := fragmentBreak.FindStringIndex(s); at != nil {
		return at[1] - 1
	}
	return len(s)
}
