// Loads the certificate and private key for an HTTPS server.
#pragma once

#include <memory>

#include "mendcast/result.h"

namespace mendcast::http {

struct TlsContext;

/// A loaded certificate and its key. A null Certificate selects plain HTTP.
using Certificate = std::shared_ptr<TlsContext>;

/// Loads a certificate and its private key from PEM files. The certificate may be followed by its
/// chain. The key must not have a password.
Result<Certificate> load_certificate(const std::string& certificate_file,
                                     const std::string& key_file);

}  // namespace mendcast::http
