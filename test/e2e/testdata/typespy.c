/* Waits for a writer on a topic, fetches its type as a spy tool does, and prints the type's name. */
#include <dds/dds.h>
#include <stdio.h>
#include <string.h>

int main(int argc, char **argv) {
  if (argc != 2) return 2;
  dds_entity_t participant = dds_create_participant(DDS_DOMAIN_DEFAULT, NULL, NULL);
  dds_entity_t writers = dds_create_reader(participant, DDS_BUILTIN_TOPIC_DCPSPUBLICATION, NULL, NULL);
  dds_entity_t waitset = dds_create_waitset(participant);
  dds_waitset_attach(waitset, dds_create_readcondition(writers, DDS_ANY_STATE), 0);

  while (dds_waitset_wait(waitset, NULL, 0, DDS_SECS(15)) > 0) {
    void *sample = NULL;
    dds_sample_info_t info;
    if (dds_take(writers, &sample, &info, 1, 1) != 1) continue;
    dds_builtintopic_endpoint_t *writer = sample;
    if (info.valid_data && strcmp(writer->topic_name, argv[1]) == 0) {
      const dds_typeinfo_t *type;
      dds_topic_descriptor_t *descriptor;
      dds_return_t rc = dds_builtintopic_get_endpoint_type_info(writer, &type);
      if (rc >= 0) rc = dds_create_topic_descriptor(DDS_FIND_SCOPE_GLOBAL, participant, type, DDS_SECS(15), &descriptor);
      puts(rc < 0 ? dds_strretcode(rc) : descriptor->m_typename);
      dds_delete(participant);
      return rc < 0;
    }
    dds_return_loan(writers, &sample, 1);
  }
  puts("no writer was discovered");
  return 1;
}
