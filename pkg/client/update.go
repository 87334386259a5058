package client

import (
	"time"

	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Update is news from the repository. Apply its fields in order.
type Update struct {
	// Inherited lists the records taken over under Config.Inherit, once. Register
	// each participant to get hold of it, and close those that are gone. It leaves out
	// the participants that were registered before the first connection.
	Inherited topictree.Delta
	// Rules, if set, replaces the earlier rules.
	Rules *Rules
	// Orphaned lists managed counterparts whose agent is silent, among those that the client
	// has or that Changes brings. A participant that is removed without its agent's word is
	// listed no later than that, and may well be alive. A removal ends the mark.
	Orphaned []rtps.GUIDPrefix
	// Attended lists orphaned or adopted participants whose agent has resynchronised, so that
	// the repository's word on them counts again. An adopted one may be no counterpart
	// any more. No prefix is in both lists.
	Attended []rtps.GUIDPrefix
	// Changes concerns the counterparts of this client's endpoints at other agents.
	// Each record comes once, however many participants need it. Drains are not
	// applied here, since they also hold between the client's own participants.
	Changes topictree.Delta
	// Probes ask for proof that participants are alive, under Config.Probe.
	Probes   []Probe
	Refusals []Refusal
	// Departed, if set, answers AskDeparted.
	Departed *Departed
	// Status holds after this update.
	Status Status
}

// Departed is what a node remembers of the latest removals, oldest first. Its memory is
// bounded and starts with its process, so a participant that is not listed may still have left.
type Departed struct {
	// Left lists participants that were removed, or lost an endpoint, on their own agent's
	// word. Only Prefix, Domain, Vendor and Version are set.
	Left []topictree.Participant
	// Expired has the whole records that were removed only because their agent was silent,
	// this client's own included.
	Expired topictree.Delta
}

// Rules are the operators' restrictions. They stay in force while the repository is away.
type Rules struct {
	Drains   []Drain
	Policies []topictree.Policy
}

// Drain takes endpoints out of service.
type Drain struct {
	ID   string
	Hold topictree.Hold
	// Expires is when the hold ends, on this process's monotonic clock.
	Expires time.Time
}

// Probe asks whether a participant is alive now, and has all that the updates so far have brought it.
// Link locks count on a provider that is new, released or inherited only once it and its counterparts are confirmed.
type Probe struct {
	Prefix rtps.GUIDPrefix
	token  string
}

// Refusal says why a record was not stored. The other records are unaffected.
type Refusal struct {
	GUID   rtps.GUID
	Reason string
	// Temporary means that the client will send the record again by itself.
	Temporary bool
}

// Status is the state of the connection.
type Status struct {
	// Connected means that the client is resynchronised with a node that has a leader.
	Connected bool
	// Node is the address in use, or last tried.
	Node string
	// Err says why the client is not connected. It is nil until an attempt fails.
	Err error
}

// Updates returns the channel of news, which is closed by Close. While nobody
// receives, news are merged, so a slow reader costs bounded memory.
func (c *Client) Updates() <-chan Update { return c.updates }

// Status returns the state of the connection now, which may be ahead of Updates.
func (c *Client) Status() Status {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.status
}

// Confirm answers a probe, with any earlier ones of its participant. Call it once the
// participant has shown a sign of life after the probe arrived, and has been shown its counterparts.
// If it never does, close the participant instead.
func (c *Client) Confirm(p Probe) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.agent.Confirm(dp.Probe{Prefix: p.Prefix, Token: p.token})
	dp.Signal(c.wakeSender)
}

// SetAdopted replaces the set of orphans that this agent hears itself. The repository keeps
// those that are the client's counterparts past their agent's grace period, and removes
// them once nobody adopts them. At most 100,000 count.
func (c *Client) SetAdopted(prefixes []rtps.GUIDPrefix) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.agent.SetAdopted(prefixes)
	dp.Signal(c.wakeSender)
}

// AskDeparted asks for one Update with Departed, which comes after resynchronisation. Each
// new connection asks until one is answered. A node that is too old for it never answers.
func (c *Client) AskDeparted() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.agent.AskDeparted()
	dp.Signal(c.wakeSender)
}

func (c *Client) deliver() {
	defer close(c.updates)
	var told Status
	for {
		select {
		case <-c.done:
			return
		case <-c.wakeDelivery:
		}
		c.mu.Lock()
		news, fresh := c.agent.Take()
		status := c.status
		c.mu.Unlock()
		if !fresh && status.Connected == told.Connected && errorText(status.Err) == errorText(told.Err) {
			continue
		}
		told = status
		select {
		case <-c.done:
			return
		case c.updates <- c.update(news, status):
		}
	}
}

func (c *Client) update(news dp.News, status Status) Update {
	u := Update{
		Inherited: news.Inherited, Orphaned: news.Orphaned, Attended: news.Attended, Changes: news.Changes,
		Departed: (*Departed)(news.Departed), Status: status,
	}
	for _, r := range news.Refusals {
		u.Refusals = append(u.Refusals, Refusal(r))
	}
	if news.Rules == nil {
		return u
	}
	u.Rules = &Rules{Policies: news.Rules.Policies}
	for _, d := range news.Rules.Drains {
		u.Rules.Drains = append(u.Rules.Drains, Drain(d))
	}
	for _, p := range news.Rules.Probes {
		if c.config.Probe {
			u.Probes = append(u.Probes, Probe{Prefix: p.Prefix, token: p.Token})
		}
	}
	return u
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
