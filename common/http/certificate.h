// What HTTPS needs.
#pragma once

#include <memory>

#include "mendcast/result.h"

namespace mendcast::http {

struct TlsContext;

/// Null stands for plain HTTP.
using Certificate = std::shared_ptr<TlsContext>;

/// Both files are PEM. The first may go on with the chain.
Result<Certificate> load_certificate(const std::string& certificate_file,
                                     const std::string& key_file);

}  // namespace mendcast::http
