package arbiter_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/datadriven"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/repo/arbiter"
	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/linklock/routefile"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// TestScripts runs the scenarios in testdata. Each entry is a line of the script, "----", and
// all that the arbiter then writes and answers. To fill in a new one, run the test with
// -rewrite, and read what it wrote.
//
// Requests are numbered #1, #2 and so on. Each may have a key=, and be marked retried, or asked=DURATION after the start.
//
//	apply [override]          the routes in the lines that follow, as in a route file
//	delete name= [override]
//	policy [set=(BRANCH:SCOPE, ...)] [remove=(BRANCH, ...)] [override] [dry-run]
//	drain id= [topic=] [agent=] [ttl=] [wait=] [dry-run]
//	renew id= [ttl=]
//	release id=
//	waiters
//	request action=           any action, known or not
//
// The rest is what happens around the arbiter.
//
//	start agent= pN=TOPIC ... an agent that is live, whose participant N writes that topic, or with "reading" reads it
//	stop pN                   a participant leaves
//	silent agent= | live agent=
//	confirm agent= pN token=  an agent answers a probe
//	answer agent=             agents answer all that they are asked
//	heard agent=              the agents that others hear in the fallback
//	expire agent=             a silent agent's records are removed
//	load ahead=               a new leader reads the store, with a clock that is ahead
//	witness agent= id= left=  an agent says how long a drain has left
//	restart agent=            an agent comes back as a new process
//	leave request= | lose-node
//	advance by=
//	new-term [agents-away] [nodes-away] [wiped]
//	back                      all agents and nodes have returned
//	remember as= [peers=] | restore from= [heard=]   a node's copy of the documents
//	damage path=              a document becomes unreadable
//	pause | resume            no batch is committed in between, though one is begun
//	show                      the routes, drains, probations and policies
func TestScripts(t *testing.T) {
	datadriven.Walk(t, "testdata", func(t *testing.T, path string) {
		l := newLeader(t)
		datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) string {
			l.out.Reset()
			line := line{t, d}
			if r, ok := line.request(len(l.asked)); ok {
				l.submit(r)
			} else {
				l.happen(line)
			}
			l.run()
			if l.out.Len() == 0 {
				return "nothing"
			}
			return l.out.String()
		})
	})
}

// line is one line of a script.
type line struct {
	t *testing.T
	*datadriven.TestData
}

func (l line) list(key string) []string {
	arg, _ := l.Arg(key)
	return arg.Vals
}

func (l line) text(key string) string { return strings.Join(l.list(key), ",") }

func (l line) duration(key string) time.Duration {
	if !l.HasArg(key) {
		return 0
	}
	d, err := time.ParseDuration(l.text(key))
	must(l.t, err)
	return d
}

// participants returns the arguments p1, p2 and so on, with their values.
func (l line) participants() map[rtps.GUIDPrefix][]string {
	found := map[rtps.GUIDPrefix][]string{}
	for _, arg := range l.CmdArgs {
		var n byte
		if _, err := fmt.Sscanf(arg.Key, "p%d", &n); err == nil {
			found[rtps.GUIDPrefix{1, n}] = arg.Vals
		}
	}
	return found
}

func (l line) request(number int) (arbiter.Request, bool) {
	r := arbiter.Request{Action: arbiter.Action(l.Cmd), Caller: "operator", Asked: start.Add(l.duration("asked")), Retried: l.HasArg("retried"), Override: l.HasArg("override")}
	if !l.HasArg("asked") {
		r.Asked = start.Add(time.Duration(number))
	}
	if l.Cmd != "drain" {
		r.Key = l.text("key")
	}
	switch l.Cmd {
	case "apply":
		routes, err := routefile.Parse([]byte(l.Input))
		must(l.t, err)
		r.Routes = routes
	case "delete":
		r.Name = l.text("name")
	case "policy":
		r.Action, r.RemovePolicies = arbiter.ActionPolicies, l.list("remove")
		if l.HasArg("dry-run") {
			r.Action, r.DryRun = arbiter.ActionTryPolicies, true
		}
		for _, text := range l.list("set") {
			branch, name, _ := strings.Cut(text, ":")
			scope, err := topictree.ParseScope(name)
			must(l.t, err)
			r.Policies = append(r.Policies, topictree.Policy{Branch: branch, Scope: scope})
		}
	case "drain":
		r.Wait, r.DryRun = l.duration("wait"), l.HasArg("dry-run")
		r.Drain = linklock.Request{ID: l.text("id"), Topics: l.list("topic"), Agents: l.list("agent"), TTL: l.duration("ttl"), Key: l.text("key")}
	case "renew", "release":
		r.Name, r.TTL = l.text("id"), l.duration("ttl")
	case "waiters":
	case "request":
		r.Action = arbiter.Action(l.text("action"))
	default:
		return r, false
	}
	return r, true
}

func (l *leader) happen(line line) {
	state, agent := l.State, line.text("agent")
	switch line.Cmd {
	case "start":
		role, participants := rtps.RoleWriter, line.participants()
		if line.HasArg("reading") {
			role = rtps.RoleReader
		}
		for _, prefix := range slices.SortedFunc(maps.Keys(participants), rtps.GUIDPrefix.Compare) {
			l.register(topictree.Participant{Prefix: prefix, Agent: agent}, role, participants[prefix])
		}
		state.SetLive(agent, true)
	case "stop":
		for prefix := range line.participants() {
			must(l.t, state.ApplyRecords(topictree.Delta{Removed: []rtps.GUID{prefix.GUID()}}))
		}
	case "silent", "live":
		state.SetLive(agent, line.Cmd == "live")
	case "confirm":
		for prefix := range line.participants() {
			l.arbiter.Confirm(state, agent, []dp.Probe{{Prefix: prefix, Token: line.text("token")}})
		}
	case "heard":
		l.heard = line.list("agent")
	case "answer":
		for _, agent := range line.list("agent") {
			l.arbiter.Confirm(state, agent, state.RulesFor(agent).Probes)
		}
	case "expire":
		step := arbiter.Step{Writes: state.Draft()}
		for _, d := range state.Locks().Outliving(agent) {
			step.Writes.Put(routing.DrainPath(d.ID), routing.EncodeDrain(d, l.Now))
		}
		for _, p := range slices.Collect(state.Tree().ParticipantsOf(agent)) {
			must(l.t, state.ApplyRecords(topictree.Delta{Removed: []rtps.GUID{p.Prefix.GUID()}}))
		}
		l.commit(step)
	case "load":
		l.Now = l.Now.Add(line.duration("ahead"))
		l.State = l.read(state.Tree(), false)
		l.beginTerm(false)
		l.WitnessesAway = true
	case "witness":
		step, ends := arbiter.Step{Writes: state.Draft()}, dp.Ends{line.text("id"): l.Now.Add(line.duration("left"))}
		l.arbiter.Witness(state, &step.Writes, step.Writes.Fits, "agent "+agent, ends, l.Now)
		l.commit(step)
	case "restart":
		step := arbiter.Step{Writes: state.Draft()}
		step.Writes.PutProbation(arbiter.RestartProbation(state, agent, 2), l.Now)
		l.commit(step)
	case "leave":
		var id uint64
		line.ScanArgs(l.t, "request", &id)
		l.arbiter.Leave(arbiter.Origin{Node: node, ID: id})
	case "lose-node":
		l.arbiter.LoseNode(node)
	case "advance":
		l.Now = l.Now.Add(line.duration("by"))
	case "new-term":
		l.beginTerm(line.HasArg("wiped"))
		l.AgentsAway, l.NodesAway = line.HasArg("agents-away"), line.HasArg("nodes-away")
	case "back":
		l.AgentsAway, l.NodesAway, l.WitnessesAway = false, false, false
	case "remember":
		replica, head, peers := l.read(topictree.New(), true), l.Head, line.list("peers")
		l.copies[line.text("as")] = func() routing.Copy { return routing.Copy{Documents: replica.Copy(l.Now), Head: head, Peers: peers} }
	case "restore":
		l.restore(l.copies[line.text("from")](), line.list("heard"))
	case "damage":
		state.Apply([]*ttirv1.Document{{Path: line.text("path"), Data: []byte("{")}}, false, l.Now)
	case "pause", "resume":
		l.paused = line.Cmd == "pause"
	case "show":
		l.show()
	default:
		line.Fatalf(l.t, "the script has no %q", line.Cmd)
	}
}
