// Package ttirv1 holds the messages and services of TTIR-DP and of the protocol
// between nodes. Most programs want pkg/client instead.
//
// To regenerate it, install protoc, protoc-gen-go and protoc-gen-go-grpc, and run go generate.
package ttirv1

//go:generate protoc --go_out=. --go_opt=paths=source_relative --go-grpc_out=. --go-grpc_opt=paths=source_relative discovery.proto cluster.proto
