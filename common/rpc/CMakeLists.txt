mendcast_library(rpc cluster_key.cpp connection.cpp pool.cpp server.cpp socket.cpp tls_stream.cpp
                 USES mendcast_base OpenSSL::SSL protobuf::libprotobuf-lite)
target_include_directories(mendcast_rpc SYSTEM PRIVATE ${ASIO_INCLUDE_DIR})
target_compile_definitions(mendcast_rpc PRIVATE ASIO_NO_DEPRECATED)
