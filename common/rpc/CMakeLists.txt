mendcast_library(rpc acceptor.cpp cluster_key.cpp connection.cpp pool.cpp server.cpp socket.cpp tls_stream.cpp
                 USES mendcast_base OpenSSL::SSL protobuf::libprotobuf-lite)
target_include_directories(mendcast_rpc SYSTEM PRIVATE ${ASIO_INCLUDE_DIR})
target_compile_definitions(mendcast_rpc PRIVATE ASIO_NO_DEPRECATED)
# The kernel's tcp.h, which has the byte counters, clashes with the one that Asio includes.
set_source_files_properties(tls_stream.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
