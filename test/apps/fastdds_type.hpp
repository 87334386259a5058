// The types of sample.idl, whose payload is all zeros. Debian has no IDL compiler for Fast DDS.
#pragma once

#include <set>
#include <string>

#include "app.h"
#include "fastdds_names.hpp"

struct Sample {
  uint32_t seq, size;
};

namespace encoding {

constexpr uint32_t encapsulation = 4, fixed = encapsulation + sizeof(Sample);

inline uint32_t length(const void *sample) { return fixed + static_cast<const Sample *>(sample)->size; }

// begin makes a payload of zeros, after its encapsulation.
inline bool begin(rtps::SerializedPayload_t &p, uint32_t length) {
  if (p.max_size < length) return false;
  p.length = length;
  p.encapsulation = __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? CDR_LE : CDR_BE;
  std::memset(p.data, 0, p.length);
  p.data[1] = static_cast<rtps::octet>(p.encapsulation);
  return true;
}

inline bool write(const void *sample, rtps::SerializedPayload_t &p) {
  if (!begin(p, length(sample))) return false;
  std::memcpy(p.data + encapsulation, sample, sizeof(Sample));
  return true;
}

inline bool read(const rtps::SerializedPayload_t &p, void *sample) {
  if (p.length < fixed) return false;
  std::memcpy(sample, p.data + encapsulation, sizeof(Sample));
  return true;
}

}  // namespace encoding

#if FAST_DDS == 2

struct SampleType : TopicDataType {
  explicit SampleType(const endpoint *e) {
    setName(e->type);
    m_isGetKeyDefined = std::strcmp(e->shape, "demo::Keyed") == 0;
    m_typeSize = encoding::fixed;
  }
  bool serialize(void *data, rtps::SerializedPayload_t *p) override { return encoding::write(data, *p); }
  bool deserialize(rtps::SerializedPayload_t *p, void *data) override { return encoding::read(*p, data); }
  std::function<uint32_t()> getSerializedSizeProvider(void *data) override {
    return [data] { return encoding::length(data); };
  }
  void *createData() override { return new Sample(); }
  void deleteData(void *data) override { delete static_cast<Sample *>(data); }
  bool getKey(void *, rtps::InstanceHandle_t *, bool) override { return false; }
};

#else

#include <fastdds/dds/xtypes/type_representation/TypeObjectUtils.hpp>

// The flags are spelled out, since Cyclone DDS 11 refuses the ones that Fast DDS gives a dynamic type's sequence.
inline xtypes::CompleteStructType describe(const std::string &name) {
  using namespace xtypes;
  using Make = TypeObjectUtils;
  TypeIdentifier number, payload;
  number._d(name == "demo::Signed" ? xtypes::TK_INT32 : xtypes::TK_UINT32);
  eprosima::fastcdr::external<TypeIdentifier> octet{new TypeIdentifier()};
  octet->_d(xtypes::TK_BYTE);
  auto sequence = Make::build_plain_collection_header(EK_BOTH, TRY_CONSTRUCT1);
  if (name == "demo::Twin")
    payload.seq_ldefn(Make::build_plain_sequence_l_elem_defn(sequence, MAX_PAYLOAD, octet));
  else
    payload.seq_sdefn(Make::build_plain_sequence_s_elem_defn(sequence, 0, octet));
  auto member = [&](MemberId id, const char *field, const TypeIdentifier &type) {
    StructMemberFlag flags = TRY_CONSTRUCT1 | (id == 0 && name == "demo::Keyed" ? IS_KEY | IS_MUST_UNDERSTAND : 0);
    return Make::build_complete_struct_member(Make::build_common_struct_member(id, flags, type),
                                              Make::build_complete_member_detail(field, {}, {}));
  };
  auto header = Make::build_complete_struct_header({}, Make::build_complete_type_detail({}, {}, name));
  return Make::build_complete_struct_type(IS_FINAL, header, {member(0, "seq", number), member(1, "payload", payload)});
}

struct SampleType : TopicDataType {
  std::string shape;
  bool described;

  explicit SampleType(const endpoint *e) : shape(e->shape) {
    static const std::set<std::string> shapes{"demo::Sample", "demo::Twin", "demo::Alias", "demo::Signed", "demo::Keyed"};
    described = e->described && shapes.count(shape);
    set_name(e->type);
    is_compute_key_provided = shape == "demo::Keyed";
    max_serialized_type_size = encoding::fixed;
  }
  void register_type_object_representation() override {
    auto &registry = DomainParticipantFactory::get_instance()->type_object_registry();
    if (!described || registry.get_type_identifiers(shape, type_identifiers_) == success) return;
    if (xtypes::TypeObjectUtils::build_and_register_struct_type_object(describe(shape), shape, type_identifiers_) != success)
      abort();
  }
  bool serialize(const void *data, rtps::SerializedPayload_t &p, DataRepresentationId_t) override {
    return encoding::write(data, p);
  }
  bool deserialize(rtps::SerializedPayload_t &p, void *data) override { return encoding::read(p, data); }
  uint32_t calculate_serialized_size(const void *data, DataRepresentationId_t) override { return encoding::length(data); }
  void *create_data() override { return new Sample(); }
  void delete_data(void *data) override { delete static_cast<Sample *>(data); }
  bool compute_key(rtps::SerializedPayload_t &, rtps::InstanceHandle_t &, bool) override { return false; }
  bool compute_key(const void *, rtps::InstanceHandle_t &, bool) override { return false; }
};

#endif
