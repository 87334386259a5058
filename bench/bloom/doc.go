// Package bloom repeats the published experiments on SDPBloom and dynamic Bloom
// filters as Go benchmarks. docs/experiments-bloom.md has the method and figures.
package bloom
