// Opens TCP and TLS connections to a server.
#pragma once

#include "common/rpc/address.h"
#include "common/rpc/tls_stream.h"

namespace mendcast {

/// Returns a non-blocking socket. An attempt that gets no answer is repeated until `timeout` has
/// passed.
Result<Fd> connect_to(const Address& address, Duration timeout = limits::connect_timeout);

/// Tries each of the host's addresses in turn, and completes the TLS handshake.
Result<std::unique_ptr<TlsStream>> connect_with_tls(const std::string& host_port,
                                                    const ClusterKey& key, Duration connect_timeout,
                                                    bool offers_sharing);

}  // namespace mendcast
