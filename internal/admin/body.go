package admin

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"os"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/gin-gonic/gin"
)

// maxJSONBytes bounds every body but a route file.
const maxJSONBytes = 1 << 20

// None of these types is one that a page of another site can send without asking first.
var (
	jsonTypes      = []string{"application/json"}
	routeFileTypes = []string{"application/json", "application/yaml", "application/x-yaml", "text/yaml"}
)

func readBody(c *gin.Context, limit int64, types []string) ([]byte, error) {
	tooLarge := problem(http.StatusRequestEntityTooLarge, "too_large", "the body is over the limit of %d bytes; send less at once", limit)
	if c.Request.ContentLength > limit {
		return nil, tooLarge
	}
	// No page can send a PUT without asking first, and "curl -T" names no type.
	untypedPut := c.Request.Method == http.MethodPut && c.ContentType() == ""
	if !untypedPut && !slices.Contains(types, strings.ToLower(c.ContentType())) {
		return nil, problem(http.StatusUnsupportedMediaType, "content_type", "Content-Type is %q; send one of: %s", c.ContentType(), strings.Join(types, ", "))
	}
	body, err := io.ReadAll(io.LimitReader(c.Request.Body, limit+1))
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, problem(http.StatusRequestTimeout, "timeout", "the body did not arrive within %v", bodyTimeout)
	case err != nil:
		return nil, badRequest("cannot read the body: %v", err)
	case int64(len(body)) > limit:
		return nil, tooLarge
	}
	return body, nil
}

// readJSON refuses unknown keys: a mistyped dry_run must not become a real drain.
func readJSON[T any](c *gin.Context) (value T, err error) {
	body, err := readBody(c, maxJSONBytes, jsonTypes)
	if err != nil {
		return value, err
	}
	decoder := json.NewDecoder(bytes.NewReader(bytes.TrimPrefix(body, []byte("\ufeff"))))
	decoder.DisallowUnknownFields()
	err = decoder.Decode(&value)
	if mistyped, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		key := mistyped.Field[strings.LastIndexByte(mistyped.Field, '.')+1:]
		return value, badRequest("the body has a JSON %s where %q takes %s", mistyped.Value, key, describeType(mistyped.Type))
	}
	switch {
	case errors.Is(err, io.EOF):
		return value, badRequest("the body is empty; send a JSON object")
	case err != nil:
		return value, badRequest("the body is not valid: %s", strings.TrimPrefix(err.Error(), "json: "))
	}
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return value, badRequest("the body goes on after its JSON object")
	}
	return value, nil
}

func describeType(t reflect.Type) string {
	switch t.Kind() {
	case reflect.Slice:
		return "a list"
	case reflect.Struct:
		return "an object"
	case reflect.Bool:
		return "true or false"
	default:
		return "a string"
	}
}

func queryBool(c *gin.Context, key string) (bool, error) {
	value, err := strconv.ParseBool(c.DefaultQuery(key, "false"))
	if err != nil {
		return false, badRequest("%s %q: give true or false", key, c.Query(key))
	}
	return value, nil
}

// onlyQuery refuses a write with other parameters than these. Ignoring ?dry_run=true would do harm.
func onlyQuery(c *gin.Context, known ...string) error {
	for key := range c.Request.URL.Query() {
		if !slices.Contains(known, key) {
			return badRequest("this route takes no query parameter %q; /openapi.yaml says what it takes", key)
		}
	}
	return nil
}
