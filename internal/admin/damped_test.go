package admin

import "testing"

func TestWhatShowsAsDamped(t *testing.T) {
	damped := []string{"deck/pump", "lone"}
	for topic, want := range map[string]bool{"deck/pump/rpm": true, "lone": true, "deck/pump": false, "deck/pump/a/b": false, "deck/pumps/rpm": false} {
		if topicDamped(topic, damped) != want {
			t.Errorf("topic %s: want %t", topic, want)
		}
	}
	for branch, want := range map[string]bool{"deck/": true, "deck/pump/": true, "deck/pump/a/": false, "deck/p/": false} {
		if branchDamped(branch, damped) != want {
			t.Errorf("branch %s: want %t", branch, want)
		}
	}
}
