// What browsers ask before, and need beside, the answer to a page from another origin.
#pragma once

#include "client/cluster/directory.h"
#include "gateway/protocol/request.h"
#include "gateway/protocol/responder.h"

namespace mendcast::s3 {

/// To an OPTIONS request, which is never signed.
Result<> answer_preflight(client::Link& link, const Request& request, Responder& responder);

/// For any other, also if it is going to be refused.
Result<> add_cors_headers(client::Link& link, const Request& request, Responder& responder);

}  // namespace mendcast::s3
