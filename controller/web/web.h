// What --http serves: the dashboard, its JSON, and the metrics. None of it changes anything, or
// tells an object's name or bytes.
#pragma once

#include "common/http/server.h"
#include "controller/status/status.h"

namespace mendcast::controller {

void serve_web(const Catalog& catalog, const StatusReporter& reporter, http::Exchange& exchange);

}  // namespace mendcast::controller
