// What --http serves: the dashboard, its JSON, and the metrics. None of it changes anything, or
// tells an object's name or bytes.
#pragma once

#include "common/http/server.h"
#include "controller/context.h"

namespace mendcast::controller {

void serve_web(Context& context, http::Exchange& exchange);

}  // namespace mendcast::controller
