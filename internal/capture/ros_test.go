package capture

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/ttir-dds/ttir/internal/rosgraph"
)

// An agent goes by the same tests, on the same bytes, when it stands in for a node on the graph topic.
func TestGraphOfRealNodesIsUnderstood(t *testing.T) {
	for release, layout := range map[string]rosgraph.Layout{"humble": rosgraph.UpToHumble, "iron": rosgraph.FromIron} {
		for _, rmw := range []string{"cyclonedds", "fastrtps"} {
			t.Run(release+"_"+rmw, func(t *testing.T) {
				file, err := os.Open(filepath.Join(filepath.Dir(rosCapture), "ros2-"+release+"-"+rmw+".pcap"))
				if err != nil {
					t.Skip("no ROS 2 capture:", err)
				}
				defer file.Close()
				var nodes []string
				graphEndpoints := 0
				for _, p := range must(Inspect(file)).Participants {
					nodes = append(nodes, p.Nodes...)
					for _, e := range p.Endpoints {
						if rosgraph.IsEndpoint(&e.EndpointData) && rosgraph.LikelyLayout(&e.EndpointData) == layout {
							graphEndpoints++
						}
					}
				}
				slices.Sort(nodes)
				if !slices.Equal(nodes, []string{"/listener", "/talker"}) || graphEndpoints != 4 {
					t.Errorf("found the nodes %q, and %d of their 4 graph endpoints", nodes, graphEndpoints)
				}
			})
		}
	}
}
