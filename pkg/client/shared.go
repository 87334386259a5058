package client

import "github.com/ttir-dds/ttir/internal/dp"

// AskEverything makes Updates tell of all the records of other agents from now on, and not only of counterparts.
// It is for an agent that also serves participants which others have registered. A node that is too old for it ignores it.
func (c *Client) AskEverything() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.agent.AskEverything()
	dp.Signal(c.wakeSender)
}

// Stored reports whether the client is connected, and the repository has taken the participant from it.
func (p *Participant) Stored() bool {
	p.client.mu.Lock()
	defer p.client.mu.Unlock()
	return p.client.agent.Stored(p.prefix)
}
