//go:build linux

package bench

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"

	"github.com/ttir-dds/ttir/test/harness"
)

// shape is a workload: how many applications there are, and what each writes and reads.
type shape struct {
	hosts, appsPerHost int
	// library makes the applications ROS 2 nodes. With preset TTIR runs lean, and without it every node must get the whole graph.
	library clientLibrary
	preset  bool
	// link is that of each host, and seed decides its losses and delays.
	link harness.Link
	seed uint64
}

// clientLibrary is what ROS 2 nodes are written with. Only rclcpp's read every node's parameter events.
type clientLibrary string

const rclpy, rclcpp clientLibrary = "rclpy", "rclcpp"

func (s shape) wholeGraph() bool { return s.library != "" && !s.preset }

var shapes = map[string]shape{
	"plant":      {hosts: 20, appsPerHost: 5},
	"small":      {hosts: 10, appsPerHost: 3},
	"quick":      {hosts: 3, appsPerHost: 2},
	"ros2":       {hosts: 20, appsPerHost: 5, library: rclcpp, preset: true},
	"ros2-50":    {hosts: 10, appsPerHost: 5, library: rclcpp, preset: true},
	"ros2-25":    {hosts: 5, appsPerHost: 5, library: rclcpp, preset: true},
	"ros2-quick": {hosts: 2, appsPerHost: 2, library: rclcpp, preset: true},

	"lossy":         {hosts: 10, appsPerHost: 3, link: lossy},
	"delayed":       {hosts: 10, appsPerHost: 3, link: delayed},
	"lossy-quick":   {hosts: 2, appsPerHost: 1, link: lossy},
	"delayed-quick": {hosts: 2, appsPerHost: 1, link: delayed},

	"rclpy-20":    {hosts: 5, appsPerHost: 4, library: rclpy},
	"rclpy-50":    {hosts: 10, appsPerHost: 5, library: rclpy},
	"rclpy-100":   {hosts: 20, appsPerHost: 5, library: rclpy},
	"rclcpp-20":   {hosts: 5, appsPerHost: 4, library: rclcpp},
	"rclcpp-50":   {hosts: 10, appsPerHost: 5, library: rclcpp},
	"rclpy-quick": {hosts: 2, appsPerHost: 2, library: rclpy},
}

const topicsEach = 10

// Every ROS 2 node writes this topic.
const rosParameters = "rt/parameter_events"

// role is one application's endpoints.
type role struct{ writes, reads []harness.QoS }

func (s shape) apps() int { return s.hosts * s.appsPerHost }

// role describes application i, which runs on host i modulo hosts. Those past the last are late joiners.
func (s shape) role(i int) role {
	if s.library != "" {
		return rosRole(i, s.apps(), s.library)
	}
	return plantRole(i, s.apps())
}

// plantTopic has a fixed length, so that one real announcement can be a template for the others.
func plantTopic(app, signal int) harness.QoS {
	return harness.QoS{Topic: fmt.Sprintf("plant/cell%04d/unit%d/signal%d", app/5, app%5, signal), Durable: true}
}

// plantRole writes ten topics of its own and reads one each from ten others, so that every topic has one reader.
// A late joiner only reads.
func plantRole(i, apps int) (r role) {
	random := rand.New(rand.NewPCG(1, 1))
	for signal := range topicsEach {
		if i < apps {
			r.writes = append(r.writes, plantTopic(i, signal))
		}
		// One offset from each tenth of the range.
		offset := 1 + (signal*(apps-1)+random.IntN(apps-1))/topicsEach
		r.reads = append(r.reads, plantTopic((i+offset)%apps, signal))
	}
	return r
}

// rosRole has the endpoints of a ROS 2 talker or listener, beside those of the graph: six parameter services, parameter events,
// the log, and one topic that an even node writes and the next one reads. A late joiner is one more listener.
func rosRole(i, apps int, library clientLibrary) (r role) {
	for _, service := range [][2]string{
		{"describe_parameters", "DescribeParameters"}, {"get_parameter_types", "GetParameterTypes"},
		{"get_parameters", "GetParameters"}, {"list_parameters", "ListParameters"},
		{"set_parameters", "SetParameters"}, {"set_parameters_atomically", "SetParametersAtomically"},
	} {
		name, kind := fmt.Sprintf("node%d/%s", i, service[0]), "rcl_interfaces::srv::dds_::"+service[1]
		r.reads = append(r.reads, harness.QoS{Topic: "rq/" + name + "Request", Type: kind + "_Request_"})
		r.writes = append(r.writes, harness.QoS{Topic: "rr/" + name + "Reply", Type: kind + "_Response_"})
	}
	parameters := harness.QoS{Topic: rosParameters, Type: "rcl_interfaces::msg::dds_::ParameterEvent_"}
	if library == rclcpp {
		r.reads = append(r.reads, parameters)
	}
	r.writes = append(r.writes, parameters, harness.QoS{Topic: "rt/rosout", Type: "rcl_interfaces::msg::dds_::Log_", Durable: true})
	chatter := harness.QoS{Topic: fmt.Sprint("rt/chatter", i%apps/2), Type: "std_msgs::msg::dds_::String_", Durable: true}
	if i%2 == 0 && i < apps {
		r.writes = append(r.writes, chatter)
	} else {
		r.reads = append(r.reads, chatter)
	}
	return r
}

func isShared(topic string) bool { return topic == rosParameters }

// withTypeHash gives an endpoint the user data that it has in a release from Iron on.
func withTypeHash(q harness.QoS) harness.QoS {
	q.UserData = fmt.Sprintf("typehash=RIHS01_%x;", sha256.Sum256([]byte(q.Type)))
	return q
}
