mendcast_library(rpc acceptor.cpp address.cpp async_connection.cpp cluster_key.cpp connection.cpp dns_lookup.cpp pool.cpp server.cpp
                 socket.cpp tls_stream.cpp
                 USES mendcast_io OpenSSL::SSL protobuf::libprotobuf-lite)
# The kernel's tcp.h, which has the byte counters, conflicts with the one that Asio includes.
set_source_files_properties(tls_stream.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
