package diagnose

// StageTopics returns the DDS topics that a name in a route's stage may stand for, besides
// itself: that of a ROS 2 topic, of a service and of an action. The last two are those on which
// only a server writes, so that no client is taken for a provider. It returns nil unless the
// name is plainly ROS 2's, with its leading slash.
func StageTopics(name string) []string {
	if !isROSName(name) {
		return nil
	}
	return []string{"rt" + name, "rr" + name + "Reply", "rr" + name + "/_action/send_goalReply"}
}
