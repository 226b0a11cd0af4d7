// Finds the operation that a request asks for, and refuses whatever that would have to ignore.
#pragma once

#include "client/gateway/credentials.h"
#include "client/link.h"
#include "common/http/exchange.h"

namespace mendcast::s3 {

/// Answers one request. Any thread may call.
void serve(http::Exchange& exchange, const Credentials& credentials, client::Link& link);

}  // namespace mendcast::s3
