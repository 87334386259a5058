/* The seam between the line protocol (control.c, events.c, graph.c) and one DDS library (cyclone.c or fastdds.cpp). */
#ifndef APP_H
#define APP_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum { HISTORY_DEPTH = 400, MAX_PARTICIPANTS = 8, MAX_PARTITIONS = 16, MAX_REPRESENTATIONS = 2, MAX_PAYLOAD = 100000, GUID_TEXT = 33 };

enum liveliness { LIVELINESS_AUTOMATIC, LIVELINESS_PARTICIPANT, LIVELINESS_TOPIC };

enum range { RANGE_SYSTEM_DEFAULT, RANGE_OFF, RANGE_LOCALHOST, RANGE_SUBNET };
enum { MAX_STATIC_PEERS = 16, ROS_PARTICIPANTS_PER_HOST = 32 };

#define ROS_USER_DATA "enclave=/;"

/* What ROS 2 asks of the library. All zero for an application that is no ROS 2 node. */
struct ros {
  bool node;
  bool loopback_only; /* Humble's way to stay on the host; later releases use the range */
  bool long_gids;     /* as up to Humble */
  enum range range;
  const char *peers[MAX_STATIC_PEERS];
  int npeers;
};

/* Fills ros from the environment for "humble", "jazzy" or "" (none). Returns NULL, or the reason it failed. */
const char *read_ros(const char *release, struct ros *ros);

#define GRAPH_TOPIC "ros_discovery_info"
#define GRAPH_TYPE "rmw_dds_common::msg::dds_::ParticipantEntitiesInfo_"
#define GRAPH_USER_DATA "typehash=RIHS01_91a0593bacdcc50ea9bdcf849a938b128412cc1ea821245c663bcd26f83c295e;"
enum { LONG_GID = 24 };

/* What a ROS 2 participant writes on the graph topic. */
struct gids {
  uint32_t count;
  uint8_t *bytes;
};
struct node_entities {
  char *space, *name;
  struct gids gids[2]; /* of its readers, then of its writers */
};
struct graph_sample {
  uint8_t gid[LONG_GID];
  uint32_t count;
  struct node_entities *nodes;
};

/* Durations are in milliseconds; 0 keeps the library's default. */
struct participant_config {
  int domain, lease;
  const char *tag, *userdata;
  struct ros ros;
};

struct endpoint {
  const char *id, *topic, *type;
  const char *shape; /* the type of sample.idl that it has, under whatever name */
  bool writer, reliable, exclusive, by_source, coherent, ordered;
  bool no_acks, exact_type, validate_type;
  int durable, scope; /* as on the wire */
  int16_t representations[MAX_REPRESENTATIONS];
  int nrepresentations;
  bool described; /* whether its type carries XTypes information, if the library has any for it */
  enum liveliness liveliness;
  int in; /* the number of its participant */
  int lease, deadline, budget;
  const char *partitions[MAX_PARTITIONS];
  int npartitions;
  const char *userdata;
  char guid[GUID_TEXT];
  void *native; /* the library's own; endpoints are never freed, so late callbacks stay safe */

  /* Owned by control.c and events.c. */
  struct endpoint *next, *echo;
  struct source *sources;
  bool deleted;
  int period, size;
  uint32_t sent, last_received;
  int64_t due;
};

/* Implemented once for each library. Each returns NULL, or the reason it failed. */
const char *vendor_start(const struct participant_config *c, char guid[GUID_TEXT]);
const char *vendor_join(int in, char guid[GUID_TEXT]);
const char *vendor_leave(int in);
const char *vendor_create(struct endpoint *e);
const char *vendor_update(struct endpoint *e);
const char *vendor_delete(struct endpoint *e);
const char *vendor_write(struct endpoint *e, uint32_t seq, size_t size);
const char *vendor_assert(struct endpoint *e);
const char *vendor_open_graph(size_t gid_size, const char *userdata);
const char *vendor_write_graph(const struct graph_sample *sample);
void vendor_stop(void);

/* Called by the library's listeners, on any thread. */
void on_participant(const char *guid, bool alive);
void on_match(struct endpoint *e, const char *peer, int change, int current);
void on_incompatible(struct endpoint *e, int policy);
void on_liveliness(struct endpoint *e, int alive, int not_alive);
void on_sample(struct endpoint *e, const char *from, uint32_t seq);
void on_type(const char *writer, const char *name);
void on_endpoint(const char *guid, const char *topic, bool writer); /* with no topic, it has left */
void on_graph_sample(const struct graph_sample *sample);

/* graph.c. Names are separated by commas, and the first node owns all the endpoints. */
const char *start_graph(const struct ros *ros, const char *prefix, const char *names);
const char *name_nodes(const char *names);
const char *write_graph(const struct endpoint *endpoints);
void forget_nodes(const char *participant);
void report_graph(bool whole);

void format_guid(char out[GUID_TEXT], const void *bytes, size_t n);
void emit(const char *kind, const char *format, ...) __attribute__((format(printf, 2, 3)));
void report_samples(struct endpoint *reader);
bool await_sample(struct endpoint *reader, uint32_t seq, int seconds);

#ifdef __cplusplus
}
#endif
#endif
