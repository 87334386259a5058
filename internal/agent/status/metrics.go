package status

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/ttir-dds/ttir/internal/mesh"
)

// collector turns the agent's status into Prometheus metrics. Every label has a fixed set of values.
type collector func() (Status, error)

// Describe sends nothing, which registers the collector as unchecked.
func (collector) Describe(chan<- *prometheus.Desc) {}

// Collect implements [prometheus.Collector].
func (c collector) Collect(out chan<- prometheus.Metric) {
	s, err := c()
	if err != nil {
		out <- prometheus.NewInvalidMetric(prometheus.NewInvalidDesc(err), err)
		return
	}
	emit := func(kind prometheus.ValueType, name, help string, value float64, labels prometheus.Labels) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("ttir_agent_"+name, help, nil, labels), kind, value)
	}
	gauge := func(name, help string, value int, labels prometheus.Labels) {
		emit(prometheus.GaugeValue, name, help, float64(value), labels)
	}
	counter := func(name, help string, value uint64) {
		emit(prometheus.CounterValue, name+"_total", help, float64(value), nil)
	}
	kinds := map[string]int{"managed": 0, "stock": 0}
	for _, app := range s.Applications {
		switch {
		case app.Stock:
			kinds["stock"]++
		case app.Client:
			kinds["client"]++
		default:
			kinds["managed"]++
		}
	}
	for kind, n := range kinds {
		gauge("applications", "Participants that the agent runs SDP with.", n, prometheus.Labels{"kind": kind})
	}
	r := s.Repository
	gauge("repository_connected", "Whether the agent is synchronised with the repository.", flag(r.Connected), nil)
	gauge("fallback", "Whether the agent has a repository and cannot use it.", flag(len(r.Nodes) > 0 && !r.Connected), nil)
	gauge("participants", "Participant records held, local and remote.", s.Participants, nil)
	gauge("endpoints", "Endpoint records held, local and remote.", s.Endpoints, nil)
	gauge("introductions", "Participants shown to applications, summed over the applications.", s.Introductions, nil)
	gauge("adopted", "Applications of other hosts that the agent watches itself, because their own agent is not heard.", len(s.Adopted), nil)
	gauge("drains", "Drains in force.", s.Drains, nil)
	peers, gateways := map[mesh.Protocol]int{mesh.ProtocolRepository: 0, mesh.ProtocolBloom: 0, mesh.ProtocolSDP: 0}, 0
	for _, d := range s.Domains {
		gateways += flag(d.Gateway)
		for _, peer := range d.Peers {
			peers[peer.PeerStatus.Protocol]++
		}
	}
	for protocol, n := range peers {
		gauge("peers", "Other agents heard, once for each domain, by the protocol in use.", n, prometheus.Labels{"protocol": protocol.String()})
	}
	gauge("domains", "Domains bridged.", len(s.Domains), nil)
	gauge("gateway_domains", "Domains in which the agent is the gateway.", gateways, nil)

	n := s.Counters
	counter("bloom_false_positives", "Endpoints that other agents sent in vain.", n.FalsePositives)
	counter("datagrams_received", "UDP datagrams received.", n.Received)
	counter("received_bytes", "Bytes in the UDP datagrams received.", n.ReceivedBytes)
	counter("datagrams_sent", "UDP datagrams sent.", n.Sent)
	counter("sent_bytes", "Bytes in the UDP datagrams sent.", n.SentBytes)
	counter("datagrams_unsent", "UDP datagrams that the system refused to send.", n.Unsent)
	counter("datagrams_malformed", "Datagrams dropped, whole or in part, as malformed.", n.Malformed)
	counter("datagrams_relayed", "Liveliness and type lookup datagrams passed on.", n.Relayed)
	counter("records_refused", "Records refused as malformed or over a limit.", n.Refused)
}

func flag(set bool) int {
	if set {
		return 1
	}
	return 0
}
