// The TLS state behind an http::Certificate.
#pragma once

#include <openssl/ssl.h>

#include <memory>

namespace mendcast::http {

struct TlsContext {
  const std::unique_ptr<SSL_CTX, decltype(&SSL_CTX_free)> context{SSL_CTX_new(TLS_server_method()),
                                                                  SSL_CTX_free};
};

}  // namespace mendcast::http
