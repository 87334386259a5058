/* Keeps the ROS 2 graph as an rmw does: the endpoints from discovery, and their nodes from the graph samples. */
#define _GNU_SOURCE
#include <pthread.h>
#include <search.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "app.h"

enum { GUID_SIZE = 16, PREFIX_TEXT = 24, MAX_NODES = 8 };

/* Another participant's endpoint. It is kept when it leaves. */
struct remote {
  char guid[GUID_TEXT]; /* first, as the key */
  struct remote *next;
  char *topic;
  bool writer, alive;
  const char *node; /* set while a listing is made */
};

/* One of another participant's nodes. */
struct node {
  struct node *next;
  char participant[GUID_TEXT], *name;
  size_t count;
  char endpoints[][GUID_TEXT];
};

static pthread_mutex_t graph_lock = PTHREAD_MUTEX_INITIALIZER;
static struct remote *remotes;
static void *remotes_by_guid;
static struct node *nodes;
static struct timespec changed;

static char own_prefix[GUID_TEXT];
static size_t gid_size;
static struct node_entities own_nodes[MAX_NODES];
static uint32_t own_count;

static void *checked(void *memory) {
  if (!memory) abort();
  return memory;
}

static int compare_guids(const void *a, const void *b) { return strcmp(a, b); }

static struct remote *find_remote(const char *guid) {
  struct remote **found = tfind(guid, &remotes_by_guid, compare_guids);
  return found ? *found : NULL;
}

static void finish_change(void) {
  clock_gettime(CLOCK_REALTIME, &changed);
  pthread_mutex_unlock(&graph_lock);
}

static bool is_own(const char *guid) { return strncmp(guid, own_prefix, PREFIX_TEXT) == 0; }

void on_endpoint(const char *guid, const char *topic, bool writer) {
  if (topic && (strcmp(topic, GRAPH_TOPIC) == 0 || strncmp(topic, "DCPS", 4) == 0)) return;
  pthread_mutex_lock(&graph_lock);
  struct remote *r = find_remote(guid);
  if (!r && topic) {
    r = checked(calloc(1, sizeof *r));
    *r = (struct remote){.next = remotes, .topic = checked(strdup(topic)), .writer = writer};
    strcpy(r->guid, guid);
    remotes = r;
    checked(tsearch(r, &remotes_by_guid, compare_guids));
  }
  if (r) r->alive = topic != NULL;
  finish_change();
}

static void drop_nodes(const char *participant) {
  for (struct node **link = &nodes, *n; (n = *link);) {
    if (strcmp(n->participant, participant) != 0) {
      link = &n->next;
      continue;
    }
    *link = n->next;
    free(n->name);
    free(n);
  }
}

void forget_nodes(const char *participant) {
  pthread_mutex_lock(&graph_lock);
  drop_nodes(participant);
  finish_change();
}

void on_graph_sample(const struct graph_sample *sample) {
  char participant[GUID_TEXT];
  format_guid(participant, sample->gid, PREFIX_TEXT / 2);
  if (is_own(participant)) return;
  pthread_mutex_lock(&graph_lock);
  drop_nodes(participant);
  for (const struct node_entities *from = sample->nodes; from < sample->nodes + sample->count; from++) {
    struct node *n = checked(calloc(1, sizeof *n + (size_t)(from->gids[0].count + from->gids[1].count) * GUID_TEXT));
    strcpy(n->participant, participant);
    if (asprintf(&n->name, "%s/%s", strcmp(from->space, "/") ? from->space : "", from->name) < 0) abort();
    for (const struct gids *list = from->gids; list < from->gids + 2; list++)
      for (size_t i = 0; i < list->count; i++) format_guid(n->endpoints[n->count++], list->bytes + i * gid_size, GUID_SIZE);
    n->next = nodes;
    nodes = n;
  }
  finish_change();
}

void report_graph(bool whole) {
  char *list;
  size_t size, node_count = 0, owned = 0;
  FILE *out = checked(open_memstream(&list, &size));
  pthread_mutex_lock(&graph_lock);
  for (struct node *n = nodes; n; n = n->next, node_count++) {
    if (whole) fprintf(out, "%s,", n->name);
    for (size_t i = 0; i < n->count; i++) {
      struct remote *r = find_remote(n->endpoints[i]);
      if (r) r->node = n->name;
    }
  }
  for (struct remote *r = remotes; r; r->node = NULL, r = r->next) {
    if (!r->alive || is_own(r->guid)) continue;
    owned += r->node != NULL;
    if (whole) fprintf(out, "%s:%s:%s,", r->node ? r->node : "", r->writer ? "writes" : "reads", r->topic);
  }
  struct timespec at = changed;
  pthread_mutex_unlock(&graph_lock);
  fclose(out);
  emit("graph", "nodes=%zu owned=%zu changed=%lld%09ld list=%s", node_count, owned, (long long)at.tv_sec, at.tv_nsec, list);
  free(list);
}

static void parse_guid(uint8_t *out, const char *text) {
  for (; *text; text += 2) sscanf(text, "%2hhx", out++);
}

const char *write_graph(const struct endpoint *endpoints) {
  if (!gid_size) return NULL;
  struct graph_sample sample = {.gid = {[14] = 0x01, [15] = 0xc1}, .count = own_count, .nodes = own_nodes};
  parse_guid(sample.gid, own_prefix);
  struct gids *lists = own_nodes[0].gids;
  lists[0].count = lists[1].count = 0;
  for (const struct endpoint *e = endpoints; e; e = e->next) {
    if (e->deleted || e->in != 0) continue;
    struct gids *list = &lists[e->writer];
    list->bytes = checked(realloc(list->bytes, (list->count + 1) * gid_size));
    parse_guid(memset(list->bytes + list->count++ * gid_size, 0, gid_size), e->guid);
  }
  return vendor_write_graph(&sample);
}

const char *name_nodes(const char *names) {
  if (!gid_size) return "it is no node";
  char *rest = NULL;
  own_count = 0;
  for (char *full = strtok_r(checked(strdup(names)), ",", &rest); full; full = strtok_r(NULL, ",", &rest)) {
    char *slash = strrchr(full, '/');
    if (!slash || own_count == MAX_NODES) return "give up to 8 names, each with its namespace";
    own_nodes[own_count].space = checked(strndup(full, slash == full ? 1 : (size_t)(slash - full)));
    own_nodes[own_count++].name = slash + 1;
  }
  return NULL;
}

const char *start_graph(const struct ros *ros, const char *prefix, const char *names) {
  if (!ros->node) return "nodes need an rmw";
  strcpy(own_prefix, prefix);
  gid_size = ros->long_gids ? LONG_GID : GUID_SIZE;
  const char *failure = name_nodes(names);
  if (!failure) failure = vendor_open_graph(gid_size, ros->long_gids ? "" : GRAPH_USER_DATA);
  return failure ? failure : write_graph(NULL);
}
