mendcast_library(rpc acceptor.cpp address.cpp byte_stream.cpp cluster_key.cpp connect.cpp connection.cpp dns_lookup.cpp
                 multiplexer.cpp pool.cpp server.cpp socket.cpp tcp_stats.cpp tls_stream.cpp
                 USES mendcast_io OpenSSL::SSL protobuf::libprotobuf-lite)
# The kernel's tcp.h, which has the byte counters, conflicts with the one that Asio includes.
set_source_files_properties(tcp_stats.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
