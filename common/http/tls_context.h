// The TLS state behind an http::Certificate. It has its own header so that users of certificate.h
// do not have to compile Asio's SSL support.
#pragma once

#include <boost/asio/ssl/context.hpp>

namespace mendcast::http {

struct TlsContext {
  boost::asio::ssl::context context{boost::asio::ssl::context::tls_server};
};

}  // namespace mendcast::http
