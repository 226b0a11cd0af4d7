// What a Certificate points to.
#pragma once

#include <boost/asio/ssl/context.hpp>

namespace mendcast::http {

struct TlsContext {
  boost::asio::ssl::context context{boost::asio::ssl::context::tls_server};
};

}  // namespace mendcast::http
