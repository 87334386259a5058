package admin

import (
	"crypto/x509"
	"net/http"
	"slices"
	"strconv"

	"github.com/gin-gonic/gin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/ttir-dds/ttir/internal/repo"
	"github.com/ttir-dds/ttir/pkg/linklock"
)

// maxBrokenRoutes bounds the routes that a scrape names. No label holds a name from the network.
const maxBrokenRoutes = 100

type metrics struct {
	requests *prometheus.CounterVec
	handler  http.Handler
}

func newMetrics(config Config) metrics {
	requests := prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "ttir_http_requests_total", Help: "REST requests answered, by route pattern and status.",
	}, []string{"route", "code"})
	registry := prometheus.NewRegistry()
	registry.MustRegister(requests, nodeCollector{config}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return metrics{requests, promhttp.HandlerFor(registry, promhttp.HandlerOpts{})}
}

func (m metrics) count(c *gin.Context) {
	route := "other"
	if c.FullPath() != "" {
		route = c.Request.Method + " " + c.FullPath()
	}
	m.requests.WithLabelValues(route, strconv.Itoa(c.Writer.Status())).Inc()
}

func (s *server) serveMetrics(c *gin.Context) error {
	s.metrics.handler.ServeHTTP(c.Writer, c.Request)
	return nil
}

type nodeCollector struct{ Config }

// Describe sends nothing, which registers the collector as unchecked.
func (nodeCollector) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (n nodeCollector) Collect(out chan<- prometheus.Metric) {
	var s samples
	s.gauge("build_info", "Always 1, with the release as a label.", 1, "version", n.Version)
	if leaf := n.TLS.Leaf(); leaf != nil {
		s.add(prometheus.GaugeValue, "certificate_expiry_timestamp_seconds", "When the node's certificate expires.", float64(leaf.NotAfter.Unix()))
	}
	if n.ZooKeeperCertificates != nil {
		server, client := n.ZooKeeperCertificates()
		for side, leaf := range map[string]*x509.Certificate{"server": server, "client": client} {
			if leaf != nil {
				s.add(prometheus.GaugeValue, "zookeeper_certificate_expiry_timestamp_seconds",
					"When a certificate of the connection to ZooKeeper expires.", float64(leaf.NotAfter.Unix()), "side", side)
			}
		}
	}
	n.Node.Read(func(state repo.State) {
		s.addStatus(state.Status())
		s.addAgents(state.Agents())
		s.addLocks(state)
	})
	for _, m := range s {
		out <- m
	}
}

type samples []prometheus.Metric

// add takes each label as a name and then a value.
func (s *samples) add(kind prometheus.ValueType, name, help string, value float64, labels ...string) {
	named := prometheus.Labels{}
	for label := range slices.Chunk(labels, 2) {
		named[label[0]] = label[1]
	}
	*s = append(*s, prometheus.MustNewConstMetric(prometheus.NewDesc("ttir_"+name, help, nil, named), kind, value))
}

func (s *samples) gauge(name, help string, value int, labels ...string) {
	s.add(prometheus.GaugeValue, name, help, float64(value), labels...)
}

func (s *samples) flag(name, help string, set bool) {
	value := 0
	if set {
		value = 1
	}
	s.gauge(name, help, value)
}

func (s *samples) counter(name, help string, value uint64, labels ...string) {
	s.add(prometheus.CounterValue, name+"_total", help, float64(value), labels...)
}

func (s *samples) addStatus(st repo.Status) {
	s.flag("has_leader", "Whether the node has a leader and a current replica.", st.Role != repo.RoleNone)
	s.flag("is_leader", "Whether the node leads.", st.Role == repo.RoleLeader)
	s.add(prometheus.GaugeValue, "revision", "The revision of the node's replica.", float64(st.Revision))
	s.gauge("nodes", "Nodes that this one knows of, itself included.", len(st.Nodes))
	for _, node := range st.Nodes {
		if node.Member == st.Self {
			s.add(prometheus.GaugeValue, "lag_revisions", "Revisions that the node knows it is behind the leader.", float64(node.Lag))
			s.gauge("local_agents", "Agents connected to this node.", node.Agents)
		}
	}
	s.gauge("participants", "Participants in the repository.", st.Participants)
	s.gauge("endpoints", "Endpoints in the repository.", st.Endpoints)
	s.gauge("orphans", "Managed participants whose agent is silent.", st.Orphans)
	s.gauge("skewed_clocks", "Nodes and agents whose clock differs from the leader's by 30 s or more.", len(st.Clocks))
	s.gauge("awaited_nodes", "Nodes without which no drain is granted, because the store was wiped.", len(st.Awaited))
	const damped = "What the leader damps for flapping, up to 100 of each kind."
	s.gauge("damped", damped, len(st.DampedBranches), "kind", "branch")
	s.gauge("damped", damped, len(st.DampedParticipants), "kind", "participant")

	n := st.Counters
	s.counter("commits", "Batches that the node committed as the leader.", n.Commits)
	s.counter("records_refused", "Records that the node refused as the leader.", n.Refusals)
	s.counter("records_damped", "Records that the node delayed as the leader, for flapping.", n.Damped)
	const messages = "Messages on the node's streams, less heartbeats."
	s.counter("messages", messages, n.AgentMessagesIn, "peer", "agent", "direction", "in")
	s.counter("messages", messages, n.AgentMessagesOut, "peer", "agent", "direction", "out")
	s.counter("messages", messages, n.NodeMessagesIn, "peer", "node", "direction", "in")
	s.counter("messages", messages, n.NodeMessagesOut, "peer", "node", "direction", "out")
}

func (s *samples) addAgents(agents []repo.Agent) {
	counts := map[repo.AgentState]int{repo.AgentLive: 0, repo.AgentSyncing: 0, repo.AgentSilent: 0}
	for _, a := range agents {
		counts[a.State]++
	}
	for state, n := range counts {
		s.gauge("agents", "Agents in the cluster, by state.", n, "state", string(state))
	}
}

func (s *samples) addLocks(state repo.State) {
	locks := state.Locks()
	s.gauge("drains", "Active drains.", len(locks.Drains()))
	s.gauge("policies", "Branch policies.", len(state.Policies()))
	// Until providers are confirmed every route looks broken, which must page nobody.
	if !state.Settled() {
		return
	}
	counts := map[linklock.Health]int{linklock.Healthy: 0, linklock.Degraded: 0, linklock.Broken: 0}
	for _, route := range locks.Routes() {
		status, _ := locks.Status(route.Name)
		counts[status.Health]++
		if status.Health == linklock.Broken && counts[linklock.Broken] <= maxBrokenRoutes {
			s.gauge("route_broken", "Always 1, for each of the first 100 broken routes, with its first broken stage.", 1, "route", route.Name, "stage", status.Broken[0])
		}
	}
	for health, n := range counts {
		s.gauge("routes", "Routes, by state.", n, "state", string(health))
	}
}
