package appenv

import (
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"strings"
)

const (
	environmentFileVariable = "FASTDDS_ENVIRONMENT_FILE"
	transportsVariable      = "FASTDDS_BUILTIN_TRANSPORTS"
)

// fastEnvironment is the environment as Fast DDS sees it: a JSON file goes before the real one.
type fastEnvironment struct {
	getenv func(string) string
	file   map[string]json.RawMessage
}

func readFastEnvironment(getenv func(string) string) fastEnvironment {
	e := fastEnvironment{getenv: getenv}
	if content, err := os.ReadFile(getenv(environmentFileVariable)); err == nil {
		_ = json.Unmarshal([]byte(strings.TrimPrefix(string(content), "\ufeff")), &e.file) // Fast DDS ignores a damaged file too
	}
	return e
}

// lookup returns a variable's value, and its name as a message should give it.
func (e fastEnvironment) lookup(name string) (value, source string) {
	if json.Unmarshal(e.file[name], &value) == nil {
		return value, name + " in " + e.getenv(environmentFileVariable)
	}
	return e.getenv(name), name
}

var variableReference = regexp.MustCompile(`\$\{\w+\}`)

// expand fills in ${NAME}, as Fast DDS 2.12 and later do in a profile's text.
func (e fastEnvironment) expand(text string) string {
	return variableReference.ReplaceAllStringFunc(text, func(reference string) string {
		value, _ := e.lookup(strings.Trim(reference, "${}"))
		return value
	})
}

// refusal reports a variable that makes Fast DDS start a discovery server of its own.
func (e fastEnvironment) refusal() error {
	if value, source := e.lookup("ROS2_EASY_MODE"); strings.Trim(value, ";") != "" {
		return fmt.Errorf("%s is set, which makes Fast DDS start a discovery server of its own and ignore the agent; unset it", source)
	}
	return nil
}

// clientVariable names the variable that makes Fast DDS the client of a Discovery Server, or is empty.
func (e fastEnvironment) clientVariable() string {
	if value, source := e.lookup("ROS_DISCOVERY_SERVER"); strings.Trim(value, ";") != "" {
		return source
	}
	return ""
}
