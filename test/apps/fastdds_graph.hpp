// The ROS 2 graph sample in plain CDR, in this machine's byte order.
#pragma once

#include <string>

#include "app.h"
#include "fastdds_type.hpp"

namespace graph {

// Bytes is a sample as it travels, without its encapsulation.
using Bytes = std::string;

inline Bytes encode(const graph_sample &sample, size_t gid_size) {
  Bytes out(reinterpret_cast<const char *>(sample.gid), gid_size);
  auto sequence = [&out](uint32_t count, const void *elements, size_t size) {
    out.append(reinterpret_cast<const char *>(&count), 4).append(static_cast<const char *>(elements), size).append(-size & 3, '\0');
  };
  sequence(sample.count, "", 0);
  for (const node_entities *n = sample.nodes; n < sample.nodes + sample.count; n++) {
    for (const char *text : {n->space, n->name}) sequence(std::strlen(text) + 1, text, std::strlen(text) + 1);
    for (const gids &list : n->gids) sequence(list.count, list.count ? list.bytes : sample.gid, list.count * gid_size);
  }
  return out;
}

// Like a real node, it does not survive a sample that does not fit.
inline void report(Bytes &in, size_t gid_size) {
  size_t at = gid_size;
  auto sequence = [&](size_t element_size) {
    gids found{};
    if (at + 4 > in.size()) abort();
    std::memcpy(&found.count, &in[at], 4);
    if (at + 4 + found.count * element_size > in.size()) abort();
    found.bytes = reinterpret_cast<uint8_t *>(&in[at + 4]);
    at += 4 + ((found.count * element_size + 3) & ~size_t{3});
    return found;
  };
  auto text = [&] { return reinterpret_cast<char *>(sequence(1).bytes); };
  std::vector<node_entities> nodes;
  for (uint32_t left = sequence(0).count; left > 0; left--) nodes.push_back({text(), text(), {sequence(gid_size), sequence(gid_size)}});
  if (in.size() >= at + 8) abort();
  graph_sample sample{{}, static_cast<uint32_t>(nodes.size()), nodes.data()};
  std::memcpy(sample.gid, in.data(), gid_size);
  on_graph_sample(&sample);
}

inline uint32_t length(const void *bytes) { return encoding::encapsulation + static_cast<const Bytes *>(bytes)->size(); }

inline bool write(const void *bytes, rtps::SerializedPayload_t &p) {
  if (!encoding::begin(p, length(bytes))) return false;
  static_cast<const Bytes *>(bytes)->copy(reinterpret_cast<char *>(p.data) + encoding::encapsulation, Bytes::npos);
  return true;
}

inline bool read(const rtps::SerializedPayload_t &p, void *bytes) {
  if (p.length < encoding::encapsulation) return false;
  static_cast<Bytes *>(bytes)->assign(p.data + encoding::encapsulation, p.data + p.length);
  return true;
}

struct Type : SampleType {
  using SampleType::SampleType;
#if FAST_DDS == 2
  bool serialize(void *data, rtps::SerializedPayload_t *p) override { return write(data, *p); }
  bool deserialize(rtps::SerializedPayload_t *p, void *data) override { return read(*p, data); }
  std::function<uint32_t()> getSerializedSizeProvider(void *data) override {
    return [data] { return length(data); };
  }
  void *createData() override { return new Bytes(); }
  void deleteData(void *data) override { delete static_cast<Bytes *>(data); }
#else
  bool serialize(const void *data, rtps::SerializedPayload_t &p, DataRepresentationId_t) override { return write(data, p); }
  bool deserialize(rtps::SerializedPayload_t &p, void *data) override { return read(p, data); }
  uint32_t calculate_serialized_size(const void *data, DataRepresentationId_t) override { return length(data); }
  void *create_data() override { return new Bytes(); }
  void delete_data(void *data) override { delete static_cast<Bytes *>(data); }
#endif
};

}  // namespace graph
