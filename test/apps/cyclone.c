/* The application on Cyclone DDS. */
#define _GNU_SOURCE
#include <dds/dds.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "app.h"
#include "sample.h"

static dds_entity_t participants[MAX_PARTICIPANTS];
static dds_domainid_t domain;
static dds_guid_t self;

/* Cyclone names peers by instance handle, and forgets a handle's GUID before it reports the unmatch. */
static struct peer {
  struct peer *next;
  dds_instance_handle_t handle;
  char guid[GUID_TEXT];
} *peers;
static pthread_mutex_t peers_lock = PTHREAD_MUTEX_INITIALIZER;

typedef dds_builtintopic_endpoint_t *(*peer_lookup)(dds_entity_t, dds_instance_handle_t);

/* The peer's GUID; its handle if it left before Cyclone could be asked. */
static const char *peer_guid(dds_entity_t entity, dds_instance_handle_t handle, peer_lookup lookup) {
  pthread_mutex_lock(&peers_lock);
  struct peer *p = peers;
  while (p && p->handle != handle) p = p->next;
  pthread_mutex_unlock(&peers_lock);
  if (p) return p->guid;

  if (!(p = calloc(1, sizeof *p))) abort();
  p->handle = handle;
  dds_builtintopic_endpoint_t *data = lookup(entity, handle);
  if (data) {
    format_guid(p->guid, data->key.v, 16);
    dds_builtintopic_free_endpoint(data);
  } else {
    snprintf(p->guid, GUID_TEXT, "handle-%" PRIx64, handle);
  }
  pthread_mutex_lock(&peers_lock);
  p->next = peers;
  peers = p;
  pthread_mutex_unlock(&peers_lock);
  return p->guid;
}

static const char *failure(dds_return_t rc) { return rc < 0 ? dds_strretcode(rc) : NULL; }
static dds_entity_t entity_of(const struct endpoint *e) { return (dds_entity_t)(intptr_t)e->native; }

struct match {
  dds_instance_handle_t peer;
  int change, current;
};

/* An endpoint cannot be asked about its peers until it is created, so matches that come earlier wait here. */
static struct endpoint *creating;
static struct match *early;
static size_t early_count;
static pthread_mutex_t early_lock = PTHREAD_MUTEX_INITIALIZER;

static void report_match(struct endpoint *e, dds_entity_t entity, struct match m) {
  peer_lookup lookup = e->writer ? dds_get_matched_subscription_data : dds_get_matched_publication_data;
  on_match(e, peer_guid(entity, m.peer, lookup), m.change, m.current);
}

static void matched(struct endpoint *e, dds_entity_t entity, struct match m) {
  pthread_mutex_lock(&early_lock);
  bool wait = e == creating;
  if (wait) {
    if (!(early = realloc(early, (early_count + 1) * sizeof m))) abort();
    early[early_count++] = m;
  }
  pthread_mutex_unlock(&early_lock);
  if (!wait) report_match(e, entity, m);
}

static void writer_matched(dds_entity_t w, const dds_publication_matched_status_t s, void *e) {
  matched(e, w, (struct match){s.last_subscription_handle, s.current_count_change, (int)s.current_count});
}

static void reader_matched(dds_entity_t r, const dds_subscription_matched_status_t s, void *e) {
  matched(e, r, (struct match){s.last_publication_handle, s.current_count_change, (int)s.current_count});
}

static void offered_incompatible(dds_entity_t w, const dds_offered_incompatible_qos_status_t s, void *e) {
  on_incompatible(e, (int)s.last_policy_id);
}

static void requested_incompatible(dds_entity_t r, const dds_requested_incompatible_qos_status_t s, void *e) {
  on_incompatible(e, (int)s.last_policy_id);
}

static void liveliness_changed(dds_entity_t r, const dds_liveliness_changed_status_t s, void *e) {
  on_liveliness(e, (int)s.alive_count, (int)s.not_alive_count);
}

static void data_available(dds_entity_t r, void *e) {
  dds_sample_info_t info;
  for (void *sample = NULL; dds_take(r, &sample, &info, 1, 1) > 0; sample = NULL) {
    if (info.valid_data)
      on_sample(e, peer_guid(r, info.publication_handle, dds_get_matched_publication_data), ((demo_Sample *)sample)->seq);
    dds_return_loan(r, &sample, 1);
  }
}

static void participants_changed(dds_entity_t r, void *unused) {
  dds_sample_info_t info;
  for (void *sample = NULL; dds_take(r, &sample, &info, 1, 1) > 0; sample = NULL) {
    const dds_builtintopic_participant_t *p = sample;
    char guid[GUID_TEXT];
    format_guid(guid, p->key.v, 12);
    if (memcmp(p->key.v, self.v, 12) != 0) {
      if (info.valid_data && info.view_state == DDS_VST_NEW) on_participant(guid, true);
      if (info.instance_state != DDS_IST_ALIVE) on_participant(guid, false);
    }
    dds_return_loan(r, &sample, 1);
  }
}

static dds_entity_t listen_to(dds_entity_t topic, const dds_qos_t *qos, dds_on_data_available_fn available, void *argument) {
  dds_listener_t *listener = dds_create_listener(argument);
  dds_lset_data_available(listener, available);
  dds_entity_t reader = dds_create_reader(participants[0], topic, qos, listener);
  dds_delete_listener(listener);
  if (reader > 0) available(reader, argument);
  return reader;
}

/* Cyclone takes the lease and the tag from its configuration only, so they are added to the environment's. */
static void configure(const char *element, const char *content) {
  const char *old = getenv("CYCLONEDDS_URI");
  char *uri;
  if (asprintf(&uri, "%s%s<Discovery><%s>%s</%s></Discovery>", old ? old : "", old && *old ? "," : "", element, content,
               element) < 0)
    abort();
  setenv("CYCLONEDDS_URI", uri, 1);
  free(uri);
}

static void print_range(FILE *xml, const struct ros *ros) {
  if (ros->range != RANGE_SUBNET) fputs("<General><AllowMulticast>false</AllowMulticast></General>", xml);
  fputs("<Discovery>", xml);
  if (ros->range == RANGE_OFF)
    fprintf(xml, "<ParticipantIndex>none</ParticipantIndex><Tag>ros_discovery_off_%d</Tag>", (int)getpid());
  else
    fprintf(xml, "<ParticipantIndex>auto</ParticipantIndex><MaxAutoParticipantIndex>%d</MaxAutoParticipantIndex>",
            ROS_PARTICIPANTS_PER_HOST);
  if (ros->range == RANGE_LOCALHOST || ros->npeers) {
    fputs("<Peers>", xml);
    if (ros->range == RANGE_LOCALHOST) fputs("<Peer address=\"localhost\"/>", xml);
    for (int i = 0; i < ros->npeers; i++) fprintf(xml, "<Peer address=\"%s\"/>", ros->peers[i]);
    fputs("</Peers>", xml);
  }
  fputs("</Discovery>", xml);
}

/* rmw_cyclonedds puts its settings before the environment's, which so have the last word. */
static void act_as_rmw(const struct ros *ros) {
  if (!ros->loopback_only && ros->range == RANGE_SYSTEM_DEFAULT) return;
  const char *old = getenv("CYCLONEDDS_URI");
  char *uri;
  size_t size;
  FILE *xml = open_memstream(&uri, &size);
  if (!xml) abort();
  fputs("<CycloneDDS><Domain>", xml);
  if (ros->loopback_only)
    fputs("<General><Interfaces><NetworkInterface address=\"127.0.0.1\"/></Interfaces></General>", xml);
  else
    print_range(xml, ros);
  fprintf(xml, "</Domain></CycloneDDS>,%s", old ? old : "");
  fclose(xml);
  setenv("CYCLONEDDS_URI", uri, 1);
  free(uri);
}

const char *vendor_start(const struct participant_config *c, char guid[GUID_TEXT]) {
  char lease[32];
  snprintf(lease, sizeof lease, "%d ms", c->lease);
  if (c->lease) configure("LeaseDuration", lease);
  if (*c->tag) configure("Tag", c->tag);
  act_as_rmw(&c->ros);

  dds_qos_t *qos = dds_create_qos();
  if (c->ros.node) dds_qset_userdata(qos, ROS_USER_DATA, strlen(ROS_USER_DATA));
  if (*c->userdata) dds_qset_userdata(qos, c->userdata, strlen(c->userdata));
  domain = (dds_domainid_t)c->domain;
  dds_entity_t participant = participants[0] = dds_create_participant(domain, qos, NULL);
  dds_delete_qos(qos);
  if (participant < 0) return failure(participant);
  dds_get_guid(participant, &self);
  format_guid(guid, self.v, 12);

  return failure(listen_to(DDS_BUILTIN_TOPIC_DCPSPARTICIPANT, NULL, participants_changed, NULL));
}

const char *vendor_join(int in, char guid[GUID_TEXT]) {
  dds_guid_t own;
  participants[in] = dds_create_participant(domain, NULL, NULL);
  if (participants[in] < 0) return failure(participants[in]);
  dds_get_guid(participants[in], &own);
  format_guid(guid, own.v, 12);
  return NULL;
}

const char *vendor_leave(int in) { return failure(dds_delete(participants[in])); }

/* A topic whose type has a shape's layout under any name, with or without its XTypes information. */
static dds_entity_t create_shaped_topic(int in, const dds_topic_descriptor_t *shape, bool described, const char *type, const char *topic) {
  const dds_topic_descriptor_t named = {
      .m_size = shape->m_size,
      .m_align = shape->m_align,
      .m_flagset = described ? shape->m_flagset : shape->m_flagset & ~DDS_TOPIC_XTYPES_METADATA,
      .m_nkeys = shape->m_nkeys,
      .m_keys = shape->m_keys,
      .m_typename = type,
      .m_nops = shape->m_nops,
      .m_ops = shape->m_ops,
      .m_meta = "",
      .type_information = shape->type_information,
      .type_mapping = shape->type_mapping,
  };
  return dds_create_topic(participants[in], &named, topic, NULL, NULL);
}

/* The IDL's types carry XTypes information. Any other shape is Sample's layout without it, as in ROS 2. */
static dds_entity_t create_topic(const struct endpoint *e) {
  static const dds_topic_descriptor_t *const shapes[] = {&demo_Sample_desc, &demo_Twin_desc, &demo_Alias_desc,
                                                         &demo_Signed_desc, &demo_Keyed_desc};
  const dds_topic_descriptor_t *shape = NULL;
  for (size_t i = 0; i < sizeof shapes / sizeof *shapes; i++)
    if (strcmp(e->shape, shapes[i]->m_typename) == 0) shape = shapes[i];
  return create_shaped_topic(e->in, shape ? shape : &demo_Sample_desc, shape && e->described, e->type, e->topic);
}

static dds_duration_t duration(int ms) { return ms ? DDS_MSECS(ms) : DDS_INFINITY; }

static dds_qos_t *group_qos(struct endpoint *e) {
  dds_qos_t *qos = dds_create_qos();
  if (e->npartitions) dds_qset_partition(qos, (uint32_t)e->npartitions, e->partitions);
  dds_qset_presentation(qos, (dds_presentation_access_scope_kind_t)e->scope, e->coherent, e->ordered);
  return qos;
}

static dds_qos_t *endpoint_qos(const struct endpoint *e) {
  static const dds_liveliness_kind_t kinds[] = {DDS_LIVELINESS_AUTOMATIC, DDS_LIVELINESS_MANUAL_BY_PARTICIPANT,
                                                DDS_LIVELINESS_MANUAL_BY_TOPIC};
  dds_qos_t *qos = dds_create_qos();
  dds_qset_reliability(qos, e->reliable ? DDS_RELIABILITY_RELIABLE : DDS_RELIABILITY_BEST_EFFORT, DDS_MSECS(100));
  dds_qset_durability(qos, (dds_durability_kind_t)e->durable);
  dds_qset_history(qos, DDS_HISTORY_KEEP_LAST, HISTORY_DEPTH);
  dds_qset_ownership(qos, e->exclusive ? DDS_OWNERSHIP_EXCLUSIVE : DDS_OWNERSHIP_SHARED);
  dds_qset_liveliness(qos, kinds[e->liveliness], duration(e->lease));
  dds_qset_latency_budget(qos, DDS_MSECS(e->budget));
  if (e->by_source) dds_qset_destination_order(qos, DDS_DESTINATIONORDER_BY_SOURCE_TIMESTAMP);
  if (e->nrepresentations) dds_qset_data_representation(qos, (uint32_t)e->nrepresentations, e->representations);
  if (e->exact_type || e->validate_type)
    dds_qset_type_consistency(qos, e->exact_type ? DDS_TYPE_CONSISTENCY_DISALLOW_TYPE_COERCION : DDS_TYPE_CONSISTENCY_ALLOW_TYPE_COERCION,
                              !e->exact_type, !e->exact_type, false, false, e->validate_type);
  dds_qset_deadline(qos, duration(e->deadline));
  dds_qset_userdata(qos, e->userdata, strlen(e->userdata));
  return qos;
}

const char *vendor_create(struct endpoint *e) {
  dds_entity_t topic = create_topic(e);
  if (topic < 0) return failure(topic);
  dds_qos_t *qos = group_qos(e);
  dds_entity_t group = (e->writer ? dds_create_publisher : dds_create_subscriber)(participants[e->in], qos, NULL);
  dds_delete_qos(qos);
  if (group < 0) return failure(group);

  dds_listener_t *listener = dds_create_listener(e);
  dds_lset_publication_matched(listener, writer_matched);
  dds_lset_subscription_matched(listener, reader_matched);
  dds_lset_offered_incompatible_qos(listener, offered_incompatible);
  dds_lset_requested_incompatible_qos(listener, requested_incompatible);
  dds_lset_liveliness_changed(listener, liveliness_changed);
  dds_lset_data_available(listener, data_available);
  qos = endpoint_qos(e);
  pthread_mutex_lock(&early_lock);
  creating = e;
  pthread_mutex_unlock(&early_lock);
  dds_entity_t entity = (e->writer ? dds_create_writer : dds_create_reader)(group, topic, qos, listener);
  pthread_mutex_lock(&early_lock);
  for (size_t i = 0; i < early_count; i++) report_match(e, entity, early[i]);
  creating = NULL;
  early_count = 0;
  pthread_mutex_unlock(&early_lock);
  dds_delete_qos(qos);
  dds_delete_listener(listener);
  if (entity < 0) return failure(entity);

  dds_guid_t guid;
  dds_get_guid(entity, &guid);
  format_guid(e->guid, guid.v, 16);
  e->native = (void *)(intptr_t)entity;
  if (!e->writer) data_available(entity, e); /* what arrived before the reader could be read */
  return NULL;
}

const char *vendor_update(struct endpoint *e) {
  dds_qos_t *group = group_qos(e), *own = endpoint_qos(e);
  dds_return_t rc = dds_set_qos(dds_get_parent(entity_of(e)), group);
  if (rc == DDS_RETCODE_OK) rc = dds_set_qos(entity_of(e), own);
  dds_delete_qos(group);
  dds_delete_qos(own);
  return failure(rc);
}

const char *vendor_delete(struct endpoint *e) { return failure(dds_delete(dds_get_parent(entity_of(e)))); }

const char *vendor_write(struct endpoint *e, uint32_t seq, size_t size) {
  static uint8_t zeros[MAX_PAYLOAD];
  demo_Sample sample = {.seq = seq, .payload = {._length = (uint32_t)size, ._buffer = zeros}};
  return failure(dds_write(entity_of(e), &sample));
}

const char *vendor_assert(struct endpoint *e) { return failure(dds_assert_liveliness(entity_of(e))); }

static dds_entity_t graph_writer;
static size_t graph_gid_size;

/* In memory the two graph types differ only in where their nodes start. */
static dds_sequence_iron_Node *nodes_of(void *graph) { return (dds_sequence_iron_Node *)((char *)graph + graph_gid_size); }

static void graph_available(dds_entity_t r, void *unused) {
  dds_sample_info_t info;
  for (void *graph = NULL; dds_take(r, &graph, &info, 1, 1) > 0; graph = NULL) {
    if (info.valid_data) {
      const dds_sequence_iron_Node *from = nodes_of(graph);
      struct node_entities nodes[from->_length + 1];
      for (uint32_t i = 0; i < from->_length; i++) {
        const iron_Node *n = &from->_buffer[i];
        nodes[i] = (struct node_entities){
            n->space, n->name, {{n->readers._length, (uint8_t *)n->readers._buffer}, {n->writers._length, (uint8_t *)n->writers._buffer}}};
      }
      struct graph_sample sample = {.count = from->_length, .nodes = nodes};
      memcpy(sample.gid, graph, graph_gid_size);
      on_graph_sample(&sample);
    }
    dds_return_loan(r, &graph, 1);
  }
}

static void endpoints_changed(dds_entity_t r, void *writers) {
  dds_sample_info_t info;
  for (void *sample = NULL; dds_take(r, &sample, &info, 1, 1) > 0; sample = NULL) {
    const dds_builtintopic_endpoint_t *e = sample;
    char guid[GUID_TEXT];
    format_guid(guid, e->key.v, 16);
    if (info.instance_state != DDS_IST_ALIVE || info.valid_data)
      on_endpoint(guid, info.instance_state == DDS_IST_ALIVE ? e->topic_name : NULL, writers != NULL);
    dds_return_loan(r, &sample, 1);
  }
}

const char *vendor_open_graph(size_t gid_size, const char *userdata) {
  graph_gid_size = gid_size;
  dds_entity_t topic = create_shaped_topic(0, gid_size == LONG_GID ? &humble_Graph_desc : &iron_Graph_desc, false, GRAPH_TYPE, GRAPH_TOPIC);
  dds_qos_t *qos = dds_create_qos();
  dds_qset_reliability(qos, DDS_RELIABILITY_RELIABLE, DDS_INFINITY);
  dds_qset_durability(qos, DDS_DURABILITY_TRANSIENT_LOCAL);
  dds_qset_userdata(qos, userdata, strlen(userdata));
  dds_entity_t made = graph_writer = dds_create_writer(participants[0], topic, qos, NULL);
  dds_qset_history(qos, DDS_HISTORY_KEEP_ALL, 0);
  if (made > 0) made = listen_to(topic, qos, graph_available, NULL);
  if (made > 0) made = listen_to(DDS_BUILTIN_TOPIC_DCPSPUBLICATION, NULL, endpoints_changed, "writers");
  if (made > 0) made = listen_to(DDS_BUILTIN_TOPIC_DCPSSUBSCRIPTION, NULL, endpoints_changed, NULL);
  dds_delete_qos(qos);
  return failure(made);
}

const char *vendor_write_graph(const struct graph_sample *sample) {
  iron_Node nodes[sample->count + 1];
  for (uint32_t i = 0; i < sample->count; i++) {
    const struct node_entities *n = &sample->nodes[i];
    nodes[i] = (iron_Node){n->space,
                           n->name,
                           {._length = n->gids[0].count, ._buffer = (iron_Gid *)n->gids[0].bytes},
                           {._length = n->gids[1].count, ._buffer = (iron_Gid *)n->gids[1].bytes}};
  }
  humble_Graph graph;
  memcpy(&graph, sample->gid, graph_gid_size);
  *nodes_of(&graph) = (dds_sequence_iron_Node){._length = sample->count, ._buffer = nodes};
  return failure(dds_write(graph_writer, &graph));
}

void vendor_stop(void) { dds_delete(DDS_CYCLONEDDS_HANDLE); }
