// The application on Fast DDS.
#include <cstring>
#include <fastdds/dds/domain/DomainParticipant.hpp>
#include <fastdds/dds/domain/DomainParticipantFactory.hpp>
#include <fastdds/dds/domain/DomainParticipantListener.hpp>
#include <fastdds/dds/publisher/DataWriter.hpp>
#include <fastdds/dds/publisher/Publisher.hpp>
#include <fastdds/dds/subscriber/DataReader.hpp>
#include <fastdds/dds/subscriber/SampleInfo.hpp>
#include <fastdds/dds/subscriber/Subscriber.hpp>
#include <string>
#include <utility>

#include "app.h"
#include "fastdds_graph.hpp"
#include "fastdds_names.hpp"
#include "fastdds_rmw.hpp"
#include "fastdds_type.hpp"

namespace {

std::string text(const rtps::GUID_t &guid) {
  char out[GUID_TEXT];
  format_guid(out, guid.guidPrefix.value, 12);
  format_guid(out + 24, guid.entityId.value, 4);
  return out;
}

std::string text(const rtps::InstanceHandle_t &handle) { return text(rtps::iHandle2GUID(handle)); }

struct Participants : DomainParticipantListener {
  template <typename Status>
  static void report(const rtps::GUID_t &guid, Status status) {
    if (status != Status::CHANGED_QOS_PARTICIPANT)
      on_participant(text(guid).substr(0, 24).c_str(), status == Status::DISCOVERED_PARTICIPANT);
  }
#if FAST_DDS == 2
  void on_participant_discovery(DomainParticipant *, rtps::ParticipantDiscoveryInfo &&info) override {
    report(info.info.m_guid, info.status);
  }
  void on_publisher_discovery(DomainParticipant *, rtps::WriterDiscoveryInfo &&i) override {
    on_endpoint(text(i.info.guid()).c_str(), i.status == i.REMOVED_WRITER ? nullptr : i.info.topicName().c_str(), true);
  }
  void on_subscriber_discovery(DomainParticipant *, rtps::ReaderDiscoveryInfo &&i) override {
    on_endpoint(text(i.info.guid()).c_str(), i.status == i.REMOVED_READER ? nullptr : i.info.topicName().c_str(), false);
  }
#else
  void on_participant_discovery(DomainParticipant *, rtps::ParticipantDiscoveryStatus status,
                                const ParticipantBuiltinTopicData &info, bool &) override {
    report(info.guid, status);
  }
  void on_data_writer_discovery(DomainParticipant *, rtps::WriterDiscoveryStatus status, const PublicationBuiltinTopicData &info,
                                bool &) override {
    on_endpoint(text(info.guid).c_str(), status == rtps::WriterDiscoveryStatus::REMOVED_WRITER ? nullptr : info.topic_name.c_str(), true);
    xtypes::TypeObject type;
    const auto &id = info.type_information.type_information.complete().typeid_with_size().type_id();
    if (status == rtps::WriterDiscoveryStatus::DISCOVERED_WRITER && id._d() == xtypes::EK_COMPLETE &&
        DomainParticipantFactory::get_instance()->type_object_registry().get_type_object(id, type) == success)
      on_type(text(info.guid).c_str(), type.complete().struct_type().header().detail().type_name().c_str());
  }
  void on_data_reader_discovery(DomainParticipant *, rtps::ReaderDiscoveryStatus status, const SubscriptionBuiltinTopicData &info,
                                bool &) override {
    on_endpoint(text(info.guid).c_str(), status == rtps::ReaderDiscoveryStatus::REMOVED_READER ? nullptr : info.topic_name.c_str(), false);
  }
#endif
};

struct Native : DataWriterListener, DataReaderListener {
  endpoint *e = nullptr;
  Publisher *publisher = nullptr;
  Subscriber *subscriber = nullptr;
  DataWriter *writer = nullptr;
  DataReader *reader = nullptr;

  void on_publication_matched(DataWriter *, const PublicationMatchedStatus &s) override {
    on_match(e, text(s.last_subscription_handle).c_str(), s.current_count_change, s.current_count);
  }
  void on_subscription_matched(DataReader *, const SubscriptionMatchedStatus &s) override {
    on_match(e, text(s.last_publication_handle).c_str(), s.current_count_change, s.current_count);
  }
  void on_offered_incompatible_qos(DataWriter *, const OfferedIncompatibleQosStatus &s) override {
    on_incompatible(e, s.last_policy_id);
  }
  void on_requested_incompatible_qos(DataReader *, const RequestedIncompatibleQosStatus &s) override {
    on_incompatible(e, s.last_policy_id);
  }
  void on_liveliness_changed(DataReader *, const LivelinessChangedStatus &s) override {
    on_liveliness(e, s.alive_count, s.not_alive_count);
  }
  void on_data_available(DataReader *r) override {
    Sample sample;
    SampleInfo info;
    while (r->take_next_sample(&sample, &info) == success)
      if (info.valid_data) on_sample(e, text(info.publication_handle).c_str(), sample.seq);
  }
};

struct Graph : DataReaderListener {
  size_t gid_size = 0;
  DataWriter *writer = nullptr;

  void on_data_available(DataReader *r) override {
    graph::Bytes bytes;
    SampleInfo info;
    while (r->take_next_sample(&bytes, &info) == success)
      if (info.valid_data) graph::report(bytes, gid_size);
  }
} own_graph;

DomainParticipant *participants[MAX_PARTICIPANTS];
DomainParticipantQos participant_qos;
DomainId_t domain;

Native *native(endpoint *e) { return static_cast<Native *>(e->native); }
const char *failure(ReturnCode_t rc) { return rc == success ? nullptr : "Fast DDS refused"; }
Duration_t duration(int ms) { return ms ? Duration_t(ms / 1000, ms % 1000 * 1000000) : forever; }

template <typename Qos>
Qos group_qos(Qos qos, const endpoint *e) {
  qos.presentation().coherent_access = e->coherent;
  qos.presentation().ordered_access = e->ordered;
  qos.presentation().access_scope = static_cast<PresentationQosPolicyAccessScopeKind>(e->scope);
  qos.partition().clear();
  for (int i = 0; i < e->npartitions; i++) qos.partition().push_back(e->partitions[i]);
  return qos;
}

void set_representations(DataRepresentationQosPolicy &policy, const endpoint *e) {
  if (e->nrepresentations) policy.m_value.clear();
  for (int i = 0; i < e->nrepresentations; i++) policy.m_value.push_back(static_cast<DataRepresentationId_t>(e->representations[i]));
}

void set_for_role(DataWriterQos &qos, const endpoint *e) {
  set_representations(qos.representation(), e);
  if (e->no_acks) qos.reliable_writer_qos().disable_positive_acks.enabled = true;
}

void set_for_role(DataReaderQos &qos, const endpoint *e) {
#if FAST_DDS == 2
  set_representations(qos.type_consistency().representation, e);
  auto &consistency = qos.type_consistency().type_consistency;
  auto &acks = qos.reliable_reader_qos().disable_positive_ACKs;
#else
  set_representations(qos.representation(), e);
  auto &consistency = qos.type_consistency();
  auto &acks = qos.reliable_reader_qos().disable_positive_acks;
#endif
  if (e->no_acks) acks.enabled = true;
  if (e->exact_type) consistency.m_kind = DISALLOW_TYPE_COERCION;
  if (e->validate_type) consistency.m_force_type_validation = true;
}

template <typename Qos>
Qos endpoint_qos(Qos qos, const endpoint *e) {
  qos.reliability().kind = e->reliable ? RELIABLE_RELIABILITY_QOS : BEST_EFFORT_RELIABILITY_QOS;
  qos.durability().kind = e->durable ? TRANSIENT_LOCAL_DURABILITY_QOS : VOLATILE_DURABILITY_QOS;
  qos.history().depth = HISTORY_DEPTH;
  qos.ownership().kind = e->exclusive ? EXCLUSIVE_OWNERSHIP_QOS : SHARED_OWNERSHIP_QOS;
  qos.liveliness().kind = static_cast<LivelinessQosPolicyKind>(e->liveliness);
  qos.liveliness().lease_duration = duration(e->lease);
  qos.liveliness().announcement_period = duration(e->lease / 4);
  if (e->budget) qos.latency_budget().duration = duration(e->budget);
  if (e->by_source) qos.destination_order().kind = BY_SOURCE_TIMESTAMP_DESTINATIONORDER_QOS;
  qos.deadline().period = duration(e->deadline);
  qos.user_data().data_vec(octets(e->userdata));
  set_for_role(qos, e);
  qos.endpoint().history_memory_policy = rtps::PREALLOCATED_WITH_REALLOC_MEMORY_MODE;
  return qos;
}

Topic *topic_of(const endpoint *e) {
  DomainParticipant *participant = participants[e->in];
  if (participant->find_type(e->type).empty()) participant->register_type(TypeSupport(new SampleType(e)));
  if (TopicDescription *known = participant->lookup_topicdescription(e->topic)) return static_cast<Topic *>(known);
  return participant->create_topic(e->topic, e->type, TOPIC_QOS_DEFAULT);
}

}  // namespace

const char *vendor_start(const participant_config *c, char guid[GUID_TEXT]) {
  if (*c->tag) return "Fast DDS has no domain tags";
  DomainParticipantFactory *factory = DomainParticipantFactory::get_instance();
  factory->load_profiles();
  DomainParticipantQos &qos = participant_qos = factory->get_default_participant_qos();
  if (const char *failed = c->ros.node ? act_as_rmw(qos, c->ros) : nullptr) return failed;
  if (c->lease) {
    qos.wire_protocol().builtin.discovery_config.leaseDuration = duration(c->lease);
    qos.wire_protocol().builtin.discovery_config.leaseDuration_announcementperiod = duration(c->lease / 4);
  }
  if (*c->userdata) qos.user_data().data_vec(octets(c->userdata));
  domain = c->domain;
  return vendor_join(0, guid);
}

const char *vendor_join(int in, char guid[GUID_TEXT]) {
  participants[in] = DomainParticipantFactory::get_instance()->create_participant(
      domain, participant_qos, in == 0 ? new Participants() : nullptr, StatusMask::none());
  if (!participants[in]) return "Fast DDS refused";
  format_guid(guid, participants[in]->guid().guidPrefix.value, 12);
  return nullptr;
}

const char *vendor_leave(int in) {
  DomainParticipant *participant = std::exchange(participants[in], nullptr);
  participant->delete_contained_entities();
  return failure(DomainParticipantFactory::get_instance()->delete_participant(participant));
}

const char *vendor_create(endpoint *e) {
  Topic *topic = topic_of(e);
  if (!topic) return "Fast DDS refused the topic";
  Native *n = new Native();
  n->e = e;
  e->native = n;
  if (e->writer) {
    n->publisher = participants[e->in]->create_publisher(group_qos(PublisherQos(), e));
    n->writer = n->publisher->create_datawriter(topic, endpoint_qos(n->publisher->get_default_datawriter_qos(), e), n);
  } else {
    n->subscriber = participants[e->in]->create_subscriber(group_qos(SubscriberQos(), e));
    n->reader = n->subscriber->create_datareader(topic, endpoint_qos(n->subscriber->get_default_datareader_qos(), e), n);
  }
  if (!n->writer && !n->reader) return "Fast DDS refused the endpoint";
  std::strcpy(e->guid, text(e->writer ? n->writer->guid() : n->reader->guid()).c_str());
  return nullptr;
}

const char *vendor_update(endpoint *e) {
  Native *n = native(e);
  const char *failed = failure(e->writer ? n->publisher->set_qos(group_qos(PublisherQos(), e))
                                         : n->subscriber->set_qos(group_qos(SubscriberQos(), e)));
  if (failed) return failed;
  return failure(e->writer ? n->writer->set_qos(endpoint_qos(n->writer->get_qos(), e))
                           : n->reader->set_qos(endpoint_qos(n->reader->get_qos(), e)));
}

const char *vendor_delete(endpoint *e) {
  Native *n = native(e);
  return failure(e->writer ? n->publisher->delete_datawriter(n->writer) : n->subscriber->delete_datareader(n->reader));
}

const char *vendor_write(endpoint *e, uint32_t seq, size_t size) {
  Sample sample{seq, static_cast<uint32_t>(size)};
  return failure(native(e)->writer->write(&sample, HANDLE_NIL));
}

const char *vendor_assert(endpoint *e) { return failure(native(e)->writer->assert_liveliness()); }

const char *vendor_open_graph(size_t gid_size, const char *userdata) {
  DomainParticipant *participant = participants[0];
  endpoint e{};
  e.type = e.shape = GRAPH_TYPE;
  e.reliable = true;
  e.durable = true;
  e.userdata = userdata;
  participant->register_type(TypeSupport(new graph::Type(&e)));
  Topic *topic = participant->create_topic(GRAPH_TOPIC, GRAPH_TYPE, TOPIC_QOS_DEFAULT);
  DataWriterQos writing = endpoint_qos(DataWriterQos(), &e);
  DataReaderQos reading = endpoint_qos(DataReaderQos(), &e);
  writing.history().depth = 1;
  reading.history().kind = KEEP_ALL_HISTORY_QOS;
#if FAST_DDS > 2  // The rmw gives it a port of its own. On 2.9, processes that start together then take each other's.
  reading.properties().properties().emplace_back("fastdds.unique_network_flows", "");
#endif
  own_graph.gid_size = gid_size;
  own_graph.writer = participant->create_publisher(PublisherQos())->create_datawriter(topic, writing);
  DataReader *reader = participant->create_subscriber(SubscriberQos())->create_datareader(topic, reading, &own_graph);
  return own_graph.writer && reader ? nullptr : "Fast DDS refused the graph's endpoints";
}

const char *vendor_write_graph(const graph_sample *sample) {
  graph::Bytes bytes = graph::encode(*sample, own_graph.gid_size);
  return failure(own_graph.writer->write(&bytes, HANDLE_NIL));
}

void vendor_stop(void) {
  for (int in = 0; in < MAX_PARTICIPANTS; in++)
    if (participants[in]) vendor_leave(in);
}
