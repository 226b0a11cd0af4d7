mendcast_library(http
  certificate.cpp early_response.cpp request_parser.cpp response_format.cpp server.cpp session.cpp stream.cpp
  USES mendcast_rpc)
