// Cross-origin resource sharing (CORS), which lets web pages from other origins use a bucket.
#pragma once

#include "client/cluster/directory.h"
#include "gateway/protocol/request.h"
#include "gateway/protocol/responder.h"

namespace mendcast::s3 {

/// Answers a browser's preflight OPTIONS request. Such requests are never signed.
Result<> answer_preflight(client::Link& link, const Request& request, Responder& responder);

/// Adds CORS headers to the response to any request other than a preflight. Error responses need
/// them too, so call this before authenticating the request.
Result<> add_cors_headers(client::Link& link, const Request& request, Responder& responder);

}  // namespace mendcast::s3
