// A node's part in moving objects between groups. It acts as a client, reading the objects from one
// group and putting them into another.
#pragma once

#include "client/cluster/link.h"

namespace mendcast::node {

/// Copies the writes in `request`. Before each stripe it waits for permission on the `controller`
/// connection, which lets the controller limit the rate. Finally it sends the controller the commit
/// request for the copies.
Result<> copy_writes(client::Link& link, const pb::CopyWrites& request, Connection& controller);

}  // namespace mendcast::node
