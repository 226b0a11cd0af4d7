mendcast_library(access broadcast.cpp collector.cpp conditional.cpp directory.cpp fan_out.cpp link.cpp put_batch.cpp
                 put_resources.cpp read_leases.cpp read_pace.cpp reader.cpp shard_sender.cpp shard_stream.cpp side_digest.cpp writer.cpp
                 USES mendcast_leader_finder mendcast_multicast)

# The public library. It exports the class Client and nothing else.
add_library(client SHARED client.cpp)
add_library(mendcast::client ALIAS client)
target_link_libraries(client PRIVATE mendcast_access)
target_link_options(client PRIVATE LINKER:--exclude-libs,ALL)
target_compile_features(client PUBLIC cxx_std_20)
target_include_directories(client INTERFACE $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
set_target_properties(client PROPERTIES OUTPUT_NAME mendcast-client VERSION ${PROJECT_VERSION}
                                        SOVERSION ${PROJECT_VERSION_MAJOR})

add_subdirectory(cli)
add_subdirectory(gateway)
