/* Reads commands from standard input and runs them. README.md describes the protocol. */
#include <math.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "app.h"

enum { MAX_WORDS = 32 };
static const int64_t MILLISECOND = 1000000, SECOND = 1000000000;

/* Held while a command runs or a stream writes; never taken by a listener. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t streams_changed;
static struct endpoint *endpoints;
static bool joined[MAX_PARTICIPANTS] = {true};

static int64_t now(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec * SECOND + t.tv_nsec;
}

/* The value of key among the NULL-terminated key=value words, or NULL. */
static const char *value(char **words, const char *key) {
  size_t n = strlen(key);
  for (; *words; words++)
    if (strncmp(*words, key, n) == 0 && (*words)[n] == '=') return *words + n + 1;
  return NULL;
}

static int number(char **words, const char *key, int fallback) {
  const char *v = value(words, key);
  return v ? atoi(v) : fallback;
}

static char *unescape(const char *s, size_t n) {
  char *out = calloc(n + 1, 1), *p = out;
  if (!out) abort();
  for (size_t i = 0; i < n; i++, p++) {
    *p = s[i];
    if (s[i] == '%' && i + 2 < n && sscanf(s + i + 1, "%2hhx", (unsigned char *)p) == 1) i += 2;
  }
  return out;
}

static const char *text(char **words, const char *key, const char *fallback) {
  const char *v = value(words, key);
  return v ? unescape(v, strlen(v)) : fallback;
}

static struct endpoint *find(const char *id) {
  for (struct endpoint *e = endpoints; e && id; e = e->next)
    if (!e->deleted && strcmp(e->id, id) == 0) return e;
  return NULL;
}

/* Reads the settings that DDS allows to change on a live endpoint. */
static void read_mutable(struct endpoint *e, char **words) {
  e->deadline = number(words, "deadline", e->deadline);
  e->userdata = text(words, "userdata", e->userdata);
  const char *list = value(words, "partitions");
  if (!list) return;
  for (e->npartitions = 0; e->npartitions < MAX_PARTITIONS; list++) {
    size_t n = strcspn(list, ",");
    e->partitions[e->npartitions++] = unescape(list, n);
    list += n;
    if (!*list) break;
  }
}

static const char *stream(struct endpoint *e, char **words) {
  int size = number(words, "size", 0);
  if (size < 0 || size > MAX_PAYLOAD) return "size out of range";
  e->size = size;
  e->period = number(words, "period", 0);
  e->due = now();
  pthread_cond_signal(&streams_changed);
  return NULL;
}

/* Adds or removes a participant besides the first. */
static const char *change_participant(bool join, int in) {
  char guid[GUID_TEXT];
  if (in == 0 || joined[in] == join) return "no such participant to add or remove";
  for (struct endpoint *e = endpoints; e; e = e->next)
    if (e->in == in) e->deleted = true;
  const char *failure = join ? vendor_join(in, guid) : vendor_leave(in);
  if (failure) return failure;
  joined[in] = join;
  if (join) emit("joined", "in=%d guid=%s", in, guid);
  return NULL;
}

static const char *create(bool writer, int in, char **words) {
  if (!joined[in]) return "no such participant";
  if (!value(words, "id") || !value(words, "topic")) return "id and topic are required";
  if (find(value(words, "id"))) return "id is taken";
  struct endpoint *e = calloc(1, sizeof *e);
  if (!e) abort();
  e->id = strdup(value(words, "id"));
  e->writer = writer;
  e->in = in;
  e->topic = text(words, "topic", NULL);
  e->type = text(words, "type", "demo::Sample");
  e->shape = text(words, "shape", e->type);
  e->described = number(words, "described", 1);
  e->reliable = number(words, "reliable", 1);
  e->durable = number(words, "durable", 0);
  e->exclusive = number(words, "exclusive", 0);
  e->by_source = number(words, "by_source", 0);
  e->coherent = number(words, "coherent", 0);
  e->ordered = number(words, "ordered", 0);
  e->scope = number(words, "scope", 0);
  e->no_acks = number(words, "no_acks", 0);
  e->exact_type = number(words, "exact_type", 0);
  e->validate_type = number(words, "validate_type", 0);
  for (const char *v = value(words, "xcdr"); v && *v && e->nrepresentations < MAX_REPRESENTATIONS; v++)
    e->representations[e->nrepresentations++] = *v == '2' ? 2 : 0;
  e->budget = number(words, "budget", 0);
  e->liveliness = (enum liveliness)number(words, "liveliness", LIVELINESS_AUTOMATIC);
  e->lease = number(words, "lease", 0);
  e->echo = find(value(words, "echo"));
  e->userdata = "";
  read_mutable(e, words);
  const char *failure = vendor_create(e);
  if (failure) return failure;
  e->next = endpoints;
  endpoints = e;
  emit("created", "id=%s guid=%s", e->id, e->guid);
  if ((failure = write_graph(endpoints))) return failure;
  return writer ? stream(e, words) : NULL;
}

/* Times round trips from writer e to an echoing reader and back. */
static const char *ping(struct endpoint *e, char **words) {
  struct endpoint *reply = find(value(words, "reply"));
  int count = number(words, "count", 1), size = number(words, "size", 4);
  if (!reply || count < 1 || size < 0 || size > MAX_PAYLOAD) return "reply, count or size is wrong";
  double sum = 0, squares = 0;
  for (int i = -number(words, "warmup", 0); i < count; i++) {
    int64_t start = now();
    const char *failure = vendor_write(e, ++e->sent, (size_t)size);
    if (failure) return failure;
    if (!await_sample(reply, e->sent, 10)) return "no reply";
    double took = (double)(now() - start);
    if (i >= 0) sum += took, squares += took * took;
  }
  double mean = sum / count;
  emit("roundtrip", "id=%s mean=%.0f deviation=%.0f", e->id, mean, sqrt(fmax(0, squares / count - mean * mean)));
  return NULL;
}

static const char *run(const char *verb, char **words) {
  int in = number(words, "in", 0);
  if (in < 0 || in >= MAX_PARTICIPANTS) return "in is out of range";
  if (strcmp(verb, "participant") == 0) return change_participant(true, in);
  if (strcmp(verb, "leave") == 0) return change_participant(false, in);
  if (strcmp(verb, "writer") == 0) return create(true, in, words);
  if (strcmp(verb, "reader") == 0) return create(false, in, words);
  if (strcmp(verb, "nodes") == 0) {
    const char *failure = name_nodes(text(words, "names", ""));
    return failure ? failure : write_graph(endpoints);
  }
  if (strcmp(verb, "graph") == 0) {
    report_graph(number(words, "list", 1));
    return NULL;
  }
  struct endpoint *e = find(value(words, "id"));
  if (!e) return "no such id";
  if (strcmp(verb, "set") == 0) {
    read_mutable(e, words);
    return vendor_update(e);
  }
  if (strcmp(verb, "delete") == 0) {
    e->deleted = true;
    const char *failure = write_graph(endpoints);
    return failure ? failure : vendor_delete(e);
  }
  if (!e->writer && strcmp(verb, "report") == 0) {
    report_samples(e);
    return NULL;
  }
  if (e->writer && strcmp(verb, "stream") == 0) return stream(e, words);
  if (e->writer && strcmp(verb, "write") == 0) return vendor_write(e, ++e->sent, 0);
  if (e->writer && strcmp(verb, "assert") == 0) return vendor_assert(e);
  if (e->writer && strcmp(verb, "ping") == 0) return ping(e, words);
  return "unknown command for this endpoint";
}

static void *write_streams(void *unused) {
  pthread_mutex_lock(&lock);
  for (;;) {
    int64_t wake = now() + 3600 * SECOND;
    for (struct endpoint *e = endpoints; e; e = e->next) {
      if (e->deleted || e->period <= 0) continue;
      if (e->due <= now()) {
        if (!vendor_write(e, e->sent + 1, (size_t)e->size)) e->sent++;
        e->due = now() + e->period * MILLISECOND;
      }
      if (e->due < wake) wake = e->due;
    }
    struct timespec until = {wake / SECOND, wake % SECOND};
    pthread_cond_timedwait(&streams_changed, &lock, &until);
  }
  return unused;
}

/* Says goodbye as a well-behaved application does. The lock is kept, so that nothing writes afterwards. */
static _Noreturn void finish(void) {
  pthread_mutex_lock(&lock);
  vendor_stop();
  _exit(0);
}

static void *await_signal(void *set) {
  int which;
  sigwait(set, &which);
  finish();
}

int main(int argc, char **argv) {
  (void)argc;
  static sigset_t stop;
  sigemptyset(&stop);
  sigaddset(&stop, SIGTERM);
  sigaddset(&stop, SIGINT);
  pthread_sigmask(SIG_BLOCK, &stop, NULL);

  pthread_condattr_t monotonic;
  pthread_condattr_init(&monotonic);
  pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
  pthread_cond_init(&streams_changed, &monotonic);

  struct participant_config config = {
      .domain = number(argv + 1, "domain", 0),
      .lease = number(argv + 1, "lease", 0),
      .tag = text(argv + 1, "tag", ""),
      .userdata = text(argv + 1, "userdata", ""),
  };
  char guid[GUID_TEXT];
  const char *failure = read_ros(text(argv + 1, "rmw", ""), &config.ros);
  if (!failure) failure = vendor_start(&config, guid);
  const char *nodes = text(argv + 1, "nodes", "");
  if (!failure && *nodes) failure = start_graph(&config.ros, guid, nodes);
  if (failure) {
    fprintf(stderr, "cannot create the participant: %s\n", failure);
    return 1;
  }
  emit("ready", "guid=%s", guid);

  pthread_t streams, signals;
  pthread_create(&streams, NULL, write_streams, NULL);
  pthread_create(&signals, NULL, await_signal, &stop);

  char *line = NULL;
  size_t capacity = 0;
  while (getline(&line, &capacity, stdin) > 0) {
    char *words[MAX_WORDS + 1] = {0}, *rest = NULL, *verb = strtok_r(line, " \n", &rest);
    if (!verb) continue;
    if (strcmp(verb, "quit") == 0) break;
    for (int i = 0; i < MAX_WORDS && (words[i] = strtok_r(NULL, " \n", &rest)); i++) {
    }
    pthread_mutex_lock(&lock);
    failure = run(verb, words);
    pthread_mutex_unlock(&lock);
    if (failure)
      emit("error", "command=%s reason=%s", verb, failure);
    else
      emit("ok", "command=%s", verb);
  }
  finish();
}
