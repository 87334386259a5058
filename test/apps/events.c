/* Turns what the library reports into event lines, and checks the numbering of samples. */
#include <inttypes.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "app.h"

/* What one reader has had from one writer. */
struct source {
  struct source *next;
  char guid[GUID_TEXT];
  uint32_t last, count;
};

static pthread_mutex_t samples_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t sample_arrived = PTHREAD_COND_INITIALIZER;

void emit(const char *kind, const char *format, ...) {
  struct timespec now;
  va_list args;
  flockfile(stdout);
  clock_gettime(CLOCK_REALTIME, &now);
  printf("%s t=%lld%09ld ", kind, (long long)now.tv_sec, now.tv_nsec);
  va_start(args, format);
  vprintf(format, args);
  va_end(args);
  putchar('\n');
  fflush(stdout);
  funlockfile(stdout);
}

void format_guid(char out[GUID_TEXT], const void *bytes, size_t n) {
  for (size_t i = 0; i < n; i++) sprintf(out + 2 * i, "%02x", ((const unsigned char *)bytes)[i]);
}

void on_participant(const char *guid, bool alive) {
  if (!alive) forget_nodes(guid);
  emit(alive ? "discovered" : "lost", "peer=%s", guid);
}

void on_type(const char *writer, const char *name) { emit("typed", "peer=%s type=%s", writer, name); }

void on_match(struct endpoint *e, const char *peer, int change, int current) {
  if (change != 0) emit(change > 0 ? "matched" : "unmatched", "id=%s peer=%s current=%d", e->id, peer, current);
}

void on_incompatible(struct endpoint *e, int policy) { emit("incompatible", "id=%s policy=%d", e->id, policy); }

void on_liveliness(struct endpoint *e, int alive, int not_alive) {
  emit("liveliness", "id=%s alive=%d not_alive=%d", e->id, alive, not_alive);
}

void on_sample(struct endpoint *e, const char *from, uint32_t seq) {
  if (e->echo) vendor_write(e->echo, seq, 4);
  pthread_mutex_lock(&samples_lock);
  struct source *s = e->sources;
  while (s && strcmp(s->guid, from) != 0) s = s->next;
  if (!s) {
    s = calloc(1, sizeof *s);
    if (!s) abort();
    strcpy(s->guid, from);
    s->next = e->sources;
    e->sources = s;
    emit("first", "id=%s peer=%s seq=%" PRIu32, e->id, from, seq);
  } else if (seq != s->last + 1) {
    emit(seq > s->last ? "gap" : "duplicate", "id=%s peer=%s seq=%" PRIu32 " after=%" PRIu32, e->id, from, seq, s->last);
  }
  if (seq > s->last) s->last = seq;
  s->count++;
  e->last_received = seq;
  pthread_mutex_unlock(&samples_lock);
  pthread_cond_broadcast(&sample_arrived);
}

void report_samples(struct endpoint *reader) {
  pthread_mutex_lock(&samples_lock);
  for (struct source *s = reader->sources; s; s = s->next)
    emit("samples", "id=%s peer=%s count=%" PRIu32 " seq=%" PRIu32, reader->id, s->guid, s->count, s->last);
  pthread_mutex_unlock(&samples_lock);
}

bool await_sample(struct endpoint *reader, uint32_t seq, int seconds) {
  struct timespec limit;
  clock_gettime(CLOCK_REALTIME, &limit);
  limit.tv_sec += seconds;
  pthread_mutex_lock(&samples_lock);
  while (reader->last_received != seq && pthread_cond_timedwait(&sample_arrived, &samples_lock, &limit) == 0) {
  }
  bool arrived = reader->last_received == seq;
  pthread_mutex_unlock(&samples_lock);
  return arrived;
}
