/* Reads ROS 2's discovery variables as rcl does in each release. */
#include <stdlib.h>
#include <string.h>

#include "app.h"

static const char *variable(const char *name) {
  const char *v = getenv(name);
  return v ? v : "";
}

static enum range named_range(const char *name) {
  if (!*name || strcmp(name, "SUBNET") == 0) return RANGE_SUBNET;
  if (strcmp(name, "OFF") == 0) return RANGE_OFF;
  if (strcmp(name, "SYSTEM_DEFAULT") == 0) return RANGE_SYSTEM_DEFAULT;
  return RANGE_LOCALHOST; /* also for a name that rcl does not know */
}

static const char *read_jazzy(struct ros *ros) {
  /* The older variable wins, and then the static peers are not read. Only its first character counts. */
  if (*variable("ROS_LOCALHOST_ONLY") == '1') {
    ros->range = RANGE_LOCALHOST;
    return NULL;
  }
  ros->range = named_range(variable("ROS_AUTOMATIC_DISCOVERY_RANGE"));
  if (ros->range != RANGE_LOCALHOST && ros->range != RANGE_SUBNET) return NULL;
  char *list = strdup(variable("ROS_STATIC_PEERS")), *rest = NULL;
  if (!list) abort();
  for (char *peer = strtok_r(list, ";", &rest); peer; peer = strtok_r(NULL, ";", &rest)) {
    if (ros->npeers == MAX_STATIC_PEERS) return "too many static peers";
    ros->peers[ros->npeers++] = peer;
  }
  return NULL;
}

const char *read_ros(const char *release, struct ros *ros) {
  *ros = (struct ros){.node = *release != 0, .range = RANGE_SYSTEM_DEFAULT};
  if (strcmp(release, "jazzy") == 0) return read_jazzy(ros);
  if (strcmp(release, "humble") == 0) {
    ros->long_gids = true;
    ros->loopback_only = strcmp(variable("ROS_LOCALHOST_ONLY"), "1") == 0;
    return NULL;
  }
  return ros->node ? "rmw must be humble or jazzy" : NULL;
}
