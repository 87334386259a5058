// Package api holds the descriptions of TTIR's interfaces. The gRPC ones are in ttirv1.
package api

import _ "embed" // for OpenAPI

// OpenAPI describes the REST API, in YAML. Every node serves it at /openapi.yaml.
//
//go:embed openapi.yaml
var OpenAPI string
