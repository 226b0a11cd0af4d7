# The library's internals. The node, the gateway and the CLI link this directly.
mendcast_library(client_core
  cluster/conditional.cpp cluster/directory.cpp cluster/leader_finder.cpp cluster/link.cpp cluster/node_lookup.cpp
  cluster/put_resources.cpp cluster/read_leases.cpp cluster/slow_nodes.cpp cluster/small_reads.cpp
  cluster/spare_tickets.cpp
  encryption/chunks.cpp encryption/data_keys.cpp
  get/collector.cpp get/content_reader.cpp get/fetcher.cpp get/get_machine.cpp get/reader.cpp get/shard_stream.cpp
  put/broadcast.cpp put/encryptor.cpp put/fan_out.cpp put/local_copy.cpp put/put_batch.cpp put/put_machine.cpp
  put/shard_sender.cpp put/writer.cpp
  USES mendcast_model mendcast_multicast)

# The public library. It exports the class Client and nothing else.
add_library(client SHARED client.cpp)
add_library(mendcast::client ALIAS client)
target_link_libraries(client PRIVATE mendcast_client_core)
target_link_options(client PRIVATE LINKER:--exclude-libs,ALL)
target_compile_features(client PUBLIC cxx_std_20)
target_include_directories(client INTERFACE $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
set_target_properties(client PROPERTIES OUTPUT_NAME mendcast-client VERSION ${PROJECT_VERSION}
                                        SOVERSION ${PROJECT_VERSION_MAJOR})
