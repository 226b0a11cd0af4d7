mendcast_library(http server.cpp transport.cpp USES mendcast_rpc Boost::headers)
