mendcast_library(http certificate.cpp server.cpp session.cpp USES mendcast_rpc)
