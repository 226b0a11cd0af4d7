// The fuzz target for the whole HTTP server.
#pragma once

#include <string>

namespace mendcast::fuzz {

/// Sends `input` to a real http::Server in pieces. Aborts unless the server answers with
/// well-formed HTTP or closes the connection, and then serves another connection.
///
/// The first byte selects the text that surrounds the rest, which may be none. In the rest,
/// "{COUNT*TEXT}" stands for COUNT copies of TEXT, so that a short input can exceed every limit.
void http_server(const std::string& input);

}  // namespace mendcast::fuzz
