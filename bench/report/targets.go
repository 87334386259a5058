package report

import "strings"

// A target bounds the ratio of TTIR's figure to a rival's median.
type target struct {
	key           Key
	rival, metric string
	most          float64
	// worst takes TTIR's highest run, instead of its median.
	worst bool
}

// against makes targets for one pair of systems in a shape of the discovery experiment.
type against struct{ shape, ours, rival string }

func (a against) median(metric string, most float64) target {
	return target{key: Key{Discovery, a.shape, a.ours}, rival: a.rival, metric: metric, most: most}
}

func (a against) worst(metric string, most float64) target {
	t := a.median(metric, most)
	t.worst = true
	return t
}

func targets() []target {
	sdp := against{"plant", "cyclone-ttir", "cyclone-sdp"}
	server := against{"plant", "fastdds-new-ttir", "fastdds-new-server"}
	oldServer := against{"plant", "fastdds-ttir", "fastdds-server"}
	sameClients := against{"plant", "fastdds3-ttir-server", "fastdds3-server"}
	small := against{"small", "fastdds-ttir", "fastdds-server"}
	cycloneNodes, fastNodes := against{"rclpy-20", "cyclone-ttir", "cyclone-sdp"}, against{"rclpy-20", "fastdds-ttir", "fastdds-sdp"}
	return []target{
		server.worst("discovery_bytes", 1./5),
		server.median("host_links_bytes", 1./10),
		server.median("discovery_s", 2./3),
		server.median("join_s", 1./10),
		server.median("idle_Bps", 1./10),
		oldServer.worst("discovery_bytes", 1./5),
		oldServer.median("discovery_s", 2./3),
		oldServer.median("join_s", 1./10),
		oldServer.median("idle_Bps", 1./3),
		oldServer.median("first_sample_s", 1),
		sdp.median("discovery_bytes", 1./100),
		sdp.median("discovery_s", 1./5),
		sdp.median("join_s", 1./20),
		sdp.median("idle_Bps", 1./20),
		sdp.median("first_sample_s", 1),
		sameClients.median("discovery_bytes", 2./3),
		sameClients.median("discovery_s", 1),
		against{"plant", "fastdds3-ttir-3-servers", "fastdds3-3-servers"}.median("discovery_bytes", 1./3),
		small.median("discovery_bytes", 1./2),
		small.median("join_s", 1./10),
		against{"lossy", "fastdds-new-ttir", "fastdds-new-server"}.median("discovery_s", 1./4),
		against{"small", "cyclone-ttir", "cyclone-sdp"}.median("first_sample_s", 1),
		against{"ros2", "fastdds-ttir", "fastdds-server"}.median("discovery_bytes", 1./3),
		cycloneNodes.median("discovery_bytes", 1./5),
		cycloneNodes.median("discovery_s", 1),
		fastNodes.median("discovery_bytes", 1./5),
		fastNodes.median("discovery_s", 1),
		{key: Key{"fan-out", "10 readers", "cyclone-ttir"}, rival: "cyclone-sdp", metric: "sent_per_sample_bytes", most: 1.1},
	}
}

func (r *Results) writeTargets(b *strings.Builder) {
	b.WriteString("\n## Targets\n\n")
	writeHeader(b, "Shape", "Metric", "TTIR", "Rival", "Ratio", "Target", "Verdict")
	for _, t := range targets() {
		ours, rival := r.summarise(t.key, t.metric), r.summarise(Key{t.key.Experiment, t.key.Case, t.rival}, t.metric)
		if ours.runs == 0 || rival.runs == 0 {
			continue
		}
		metric := t.metric
		if t.worst {
			metric, ours.median, ours.atLeast = metric+", worst run", ours.high, ours.unfinished > 0
		}
		ratio, verdict := ours.median/rival.median, "met"
		switch {
		case ours.atLeast:
			verdict = "missed: did not finish"
		case ratio > t.most && rival.atLeast:
			verdict = "unknown: the rival did not finish"
		case ratio > t.most:
			verdict = "missed"
		}
		writeRow(b, t.key.Case, metric, ours.short(t.metric), t.rival+": "+rival.short(t.metric), significant(ratio), significant(t.most), verdict)
	}
}
