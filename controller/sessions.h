// A node's session: it is admitted, heard and fed for as long as its connection lasts.
#pragma once

#include "controller/recovery.h"

namespace mendcast::controller {

/// Serves the connection on which `join` came. An error is the reason for turning the node away.
Result<> serve_node(Context& context, Recovery& recovery, const pb::Join& join,
                    Connection& connection);

}  // namespace mendcast::controller
