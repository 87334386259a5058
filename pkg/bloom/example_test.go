package bloom_test

import (
	"fmt"
	"log"

	"github.com/ttir-dds/ttir/pkg/bloom"
)

// A participant keeps a dynamic filter of its endpoints and sends the summary.
func Example() {
	shape, err := bloom.ShapeFor(20, 0.001)
	if err != nil {
		log.Fatal(err)
	}
	endpoints, err := bloom.NewDynamic(shape, 20)
	if err != nil {
		log.Fatal(err)
	}
	endpoints.Add([]byte("Wradar/tracks"))
	endpoints.Add([]byte("Wradar/status"))
	endpoints.Delete([]byte("Wradar/status"))
	wire, _ := endpoints.Summary().MarshalBinary()

	var remote bloom.Summary
	if err := remote.UnmarshalBinary(wire); err != nil {
		log.Fatal(err)
	}
	fmt.Println(len(wire), "bytes")
	fmt.Println(remote.Contains([]byte("Wradar/tracks")), remote.Contains([]byte("Wradar/status")))
	// Output:
	// 45 bytes
	// true false
}
