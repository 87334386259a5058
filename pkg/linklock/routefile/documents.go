package routefile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// jsonComment is a line that editors allow in JSON. It cannot lie within a string.
var jsonComment = regexp.MustCompile(`(?m)^[ \t]*(//|#).*$`)

func readDocuments(data []byte) ([]*yaml.Node, error) {
	if len(data) > MaxBytes {
		return nil, fmt.Errorf("it is over the limit of %d bytes: split it", MaxBytes)
	}
	text, err := decodeText(data)
	if err != nil {
		return nil, err
	}
	// YAML takes most JSON, but not surrogate pairs or one value after another.
	if documents, err := readJSON(jsonComment.ReplaceAllString(text, "")); err == nil {
		return documents, nil
	}
	var documents []*yaml.Node
	for decoder := yaml.NewDecoder(strings.NewReader(text)); ; {
		var document yaml.Node
		err := decoder.Decode(&document)
		if errors.Is(err, io.EOF) {
			return documents, nil
		}
		if err != nil {
			return nil, syntaxError(text, err)
		}
		documents = append(documents, document.Content...)
	}
}

func syntaxError(text string, err error) error {
	message := strings.TrimPrefix(err.Error(), "yaml: ")
	if !strings.HasPrefix(message, "line ") && !strings.Contains(message, "anchor") {
		message = "line 1: " + message // the library leaves out the first line's number
	}
	if before, _, found := strings.Cut(text, "\u00a0"); found {
		return fmt.Errorf("%s; line %d has a no-break space, which is no space to YAML", message, 1+strings.Count(before, "\n"))
	}
	if before, _, found := strings.Cut("\n"+text, "\n```"); found {
		return fmt.Errorf("%s; line %d is a Markdown fence: remove the lines with ```", message, 1+strings.Count(before, "\n"))
	}
	if strings.Contains(text, "\n\t") || strings.Contains(text, " \t") {
		return fmt.Errorf("%s; YAML is indented with spaces, not tabs", message)
	}
	return fmt.Errorf("%s; check the indentation, brackets and quotes from there on", message)
}

// encodingOf goes by the byte-order mark, or else by the zeros around a first ASCII character.
func encodingOf(data []byte) encoding.Encoding {
	var b [4]byte
	if copy(b[:], data) < len(b) {
		return encoding.Nop
	}
	switch {
	case b[0] == 0 && b[1] == 0:
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case b[2] == 0 && b[3] == 0:
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case b[0] == 0, b[0] == 0xfe && b[1] == 0xff:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case b[1] == 0, b[0] == 0xff && b[1] == 0xfe:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	return encoding.Nop
}

// decodeText returns UTF-8 with plain line ends and no byte-order marks, of which
// files joined end to end have several.
func decodeText(data []byte) (string, error) {
	data, err := encodingOf(data).NewDecoder().Bytes(data)
	if err != nil {
		return "", err
	}
	data = bytes.TrimSuffix(data, []byte{0x1a}) // the end-of-file mark of DOS tools
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n", "\ufeff", "").Replace(string(data))
	line := 1
	for _, r := range text {
		switch {
		case r == '\n':
			line++
		case r == utf8.RuneError:
			return "", fmt.Errorf("line %d: a character is in an unknown encoding: save the file as UTF-8", line)
		case r < ' ' && r != '\t':
			return "", fmt.Errorf("line %d: the control character %U is not allowed: a route file is YAML or JSON text", line, r)
		}
	}
	return text, nil
}

// readJSON gives a stream of JSON values the shape of YAML documents.
func readJSON(text string) ([]*yaml.Node, error) {
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	open := []*yaml.Node{{}}
	for line, counted := 1, int64(0); ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) && len(open) == 1 {
			return open[0].Content, nil
		}
		if err != nil {
			return nil, err
		}
		line += strings.Count(text[counted:decoder.InputOffset()], "\n")
		counted = decoder.InputOffset()
		parent, n := open[len(open)-1], &yaml.Node{Kind: yaml.ScalarNode, Line: line}
		switch token {
		case json.Delim('}'), json.Delim(']'):
			open = open[:len(open)-1]
			continue
		case json.Delim('{'):
			n.Kind, open = yaml.MappingNode, append(open, n)
		case json.Delim('['):
			n.Kind, open = yaml.SequenceNode, append(open, n)
		case nil:
			n.Tag = "!!null"
		default:
			n.Value = fmt.Sprint(token)
		}
		parent.Content = append(parent.Content, n)
	}
}
