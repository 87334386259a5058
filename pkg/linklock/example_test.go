package linklock_test

import (
	"fmt"
	"log"
	"time"

	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Either of two detectors may be drained, but not both.
func Example() {
	state := linklock.New(topictree.New())
	err := state.PutRoute(linklock.Route{Name: "alarm", Stages: []linklock.Stage{
		{Name: "detection", Topics: []string{"event/B", "event/C"}, Min: 1, Role: linklock.Writer},
	}})
	if err != nil {
		log.Fatal(err)
	}
	topics := []string{"event/B", "event/C"}
	for i, topic := range topics {
		prefix := rtps.GUIDPrefix{byte(i + 1)}
		err := state.Apply(topictree.Delta{
			Participants: []topictree.Participant{{Prefix: prefix, Agent: "bridge"}},
			Endpoints:    []topictree.Endpoint{{GUID: rtps.GUID{Prefix: prefix, Entity: 0x102}, Role: rtps.RoleWriter, Topic: topic, Type: "Event"}},
		})
		if err != nil {
			log.Fatal(err)
		}
	}
	state.SetLive("bridge", true)

	for i, topic := range topics {
		decision, err := state.Decide(linklock.Request{ID: fmt.Sprint("d", i+1), Topics: []string{topic}}, nil, time.Now())
		if err != nil {
			log.Fatal(err)
		}
		if decision.Granted() {
			state.PutDrain(decision.Drain) // once it is stored
			fmt.Println(topic, "is drained")
		}
		for _, b := range decision.Blockers {
			fmt.Printf("%s is refused: %s needs %d, would keep %d, and %s holds the rest\n", topic, b.Stage, b.Min, b.Remaining, b.Holders[0].ID)
		}
	}
	// Output:
	// event/B is drained
	// event/C is refused: detection needs 1, would keep 0, and d1 holds the rest
}
